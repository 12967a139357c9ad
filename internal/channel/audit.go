//go:build broadcast_modelcheck

package channel

import (
	"github.com/broadcast/broadcast/internal/testing/inspect"
	"github.com/broadcast/broadcast/internal/untyped"
)

// Audit describes a channel at rest.
func Audit(ch untyped.Channel) (a inspect.Audit) {
	a.Values, a.Broken = ch.(*Channel).engine.Audit()
	return a
}
