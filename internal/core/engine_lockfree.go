//go:build !broadcast_lockbased

package core

import "github.com/broadcast/broadcast/internal/lockfree"

// Implementation names the engine in this build.
const Implementation = "lockfree"

type (
	engine = lockfree.Engine
	cursor = lockfree.Cursor

	// EngineValues are the typed operations that the engine needs.
	EngineValues[T any] = lockfree.Values[T]
)
