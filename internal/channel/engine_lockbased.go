//go:build broadcast_lockbased

package channel

import (
	"github.com/broadcast/broadcast/internal/engine/lockbased"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// Implementation names the engine in this build.
const Implementation = "lockbased"

type (
	chosenEngine = lockbased.Engine
	cursor       = lockbased.Cursor
)

// TypeOf returns the Type for a config.
func TypeOf[T any](ops untyped.Values) value.Type { return lockbased.TypeOf[T](ops) }
