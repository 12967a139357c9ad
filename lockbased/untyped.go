package lockbased

import (
	"context"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/engine/lockbased"
	"github.com/broadcast/broadcast/internal/value"
)

// The typed handles hold their engine or cursor as an any, and the functions here are not
// inlined. That keeps the engine's fields out of a user's build; see package untyped.
type (
	configured struct {
		lockbased.Engine
		cfg config.Config
	}
	cursor = lockbased.Cursor
)

//go:noinline
func newEngine(cfg *config.Config, typ value.Type) any {
	e := &configured{cfg: *cfg}
	e.cfg.Type = typ
	e.Init(&e.cfg, nil)
	return e
}

//go:noinline
func send(e any, write value.Writer, gated bool) (receivers int, err error) {
	var terms engine.Terms
	if gated {
		terms = engine.Gated
	}
	receivers, _, err = e.(*configured).Send(write, terms)
	return receivers, err
}

//go:noinline
func subscribe(e any) any {
	c := new(cursor)
	e.(*configured).Subscribe(c, config.Latest, 0) // Latest is never refused
	return c
}

//go:noinline
func closeEngine(e any) { e.(*configured).Close() }

//go:noinline
func closeCursor(c any) { c.(*cursor).Leave(false) }

//go:noinline
func giveBack(c any, v value.Ptr) { c.(*cursor).Return(v) }

//go:noinline
func recv(ctx context.Context, from any) (value.Ref, error) {
	for c, again := from.(*cursor), false; ctx.Err() == nil; again = true {
		if v := c.Read(); !v.IsNil() {
			return v, nil
		}
		v, waiter, err := c.Poll(true)
		if waiter == nil {
			return v, err
		}
		waiter.Sleep(ctx, again)
	}
	return value.Ref{}, ctx.Err()
}

//go:noinline
func tryRecv(from any) (value.Ref, error) {
	c := from.(*cursor)
	if v := c.Read(); !v.IsNil() {
		return v, nil
	}
	v, _, err := c.Poll(false)
	return v, err
}
