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

	// EngineValues are the typed operations that the engine needs.
	EngineValues[T any] = lockbased.Values[T]
)

func next(cursor unsafe.Pointer) value.Ref { return lockbased.Next(cursor) }
