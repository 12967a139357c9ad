//go:build !broadcast_lockbased

package channel

import (
	"github.com/broadcast/broadcast/internal/engine/lockfree"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Implementation names the engine in this build.
const Implementation = "lockfree"

type (
	chosenEngine = lockfree.Engine
	cursor       = lockfree.Cursor
)

// TypeOf returns the Type for a config.
func TypeOf[T any](ops untyped.Values) value.Type { return lockfree.TypeOf[T](ops) }
