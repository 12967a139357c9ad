// Package inspect lets the models see inside a channel without the channel
// exporting anything. The engines fill it in under the tag broadcast_modelcheck.
package inspect

// An Audit describes a channel at rest.
type Audit struct {
	Values int   // messages that the channel keeps reachable
	Broken error // an invariant that does not hold
}

var (
	// Sender audits the channel of a Sender of any type.
	Sender func(sender interface{ Cap() int }) Audit

	// LockBased audits a lockbased.Engine of any type.
	LockBased func(engine interface{ Closed() bool }) Audit

	// MinStride is the lock-free engine's variable of that name, or else unused.
	MinStride = new(int)
)
