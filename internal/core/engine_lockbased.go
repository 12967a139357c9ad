//go:build broadcast_lockbased

package core

import "github.com/broadcast/broadcast/internal/lockbased"

// Implementation names the engine in this build.
const Implementation = "lockbased"

type (
	engine = lockbased.Engine
	cursor = lockbased.Cursor

	// EngineValues are the typed operations that the engine needs.
	EngineValues[T any] = lockbased.Values[T]
)
