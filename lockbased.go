//go:build broadcast_lockbased

package broadcast

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/lockbased"
)

// Implementation names the engine in this build: "lockbased", or "lockfree"
// without the build tag broadcast_lockbased.
const Implementation = "lockbased"

type (
	engine[T any] = lockbased.Engine[T]
	cursor[T any] = lockbased.Cursor[T]
)

// doze stands for the lock-free engine's fast path of going to sleep. Here every
// sleep takes the tail lock.
func doze[T any](*cursor[T]) *sleep.Bell { return nil }

func newEngine[T any](cfg *config.Config) *engine[T] { return lockbased.NewEngine[T](cfg) }
