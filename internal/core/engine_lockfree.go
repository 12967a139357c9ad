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

	// EngineValues are the typed operations that the engine needs.
	EngineValues[T any] = lockfree.Values[T]
)

func next(cursor unsafe.Pointer) value.Ref { return lockfree.Next(cursor) }
