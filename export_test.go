package broadcast

import "github.com/broadcast/broadcast/internal/core"

// WithOrigin makes positions count from origin, so that a test can reach high
// ones without sending that many messages.
func WithOrigin(origin uint64) Option {
	return func(c *core.Config) { c.Origin = origin }
}
