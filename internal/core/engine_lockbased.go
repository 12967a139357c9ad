//go:build broadcast_lockbased

package core

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/lockbased"
	"github.com/broadcast/broadcast/internal/value"
)

// Implementation names the engine in this build.
const Implementation = "lockbased"

type (
	engine = lockbased.Engine
	cursor = lockbased.Cursor
)

// TypeOf returns the Type for a config.
func TypeOf[T any](ops Values) value.Type { return lockbased.TypeOf[T](ops) }

func next(cursor unsafe.Pointer) value.Ref { return lockbased.Next(cursor) }
