//go:build !broadcast_lockbased

package core

import "github.com/broadcast/broadcast/internal/lockfree"

// Implementation names the engine in this build.
const Implementation = "lockfree"

type (
	engine = lockfree.Engine
	cursor = lockfree.Cursor

	// Header is what the engine keeps before each value.
	Header = lockfree.Header
)
