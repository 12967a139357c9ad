//go:build broadcast_modelcheck

package core

import "github.com/broadcast/broadcast/internal/testing/inspect"

// Audit describes a channel at rest.
func Audit(ch Channel) (a inspect.Audit) {
	a.Values, a.Broken = ch.(*channel).engine.Audit()
	return a
}
