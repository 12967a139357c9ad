//go:build !broadcast_lockbased

package core

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/lockfree"
	"github.com/broadcast/broadcast/internal/value"
)

// Implementation names the engine in this build.
const Implementation = "lockfree"

type (
	engine = lockfree.Engine
	cursor = lockfree.Cursor
)

// TypeOf returns the Type for a config.
func TypeOf[T any](ops Values) value.Type { return lockfree.TypeOf[T](ops) }

func next(cursor unsafe.Pointer) value.Ref { return lockfree.Next(cursor) }
