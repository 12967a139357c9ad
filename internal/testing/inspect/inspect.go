// Package inspect lets the models see inside a channel without the channel
// exporting anything. Package broadcast fills it in under the tag broadcast_modelcheck.
package inspect

// An Audit describes a channel at rest.
type Audit struct {
	Values int   // messages that the channel keeps reachable
	Broken error // an invariant that does not hold
}

// Sender audits the channel of a Sender of any type.
var Sender func(sender interface{ Cap() int }) Audit
