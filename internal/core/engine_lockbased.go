//go:build broadcast_lockbased

package core

import "github.com/broadcast/broadcast/internal/lockbased"

// Implementation names the engine in this build.
const Implementation = "lockbased"

type (
	engine = lockbased.Engine
	cursor = lockbased.Cursor

	// Header is what the engine keeps before each value.
	Header = lockbased.Header
)
