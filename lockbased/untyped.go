package lockbased

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/lockbased"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// These interfaces keep the engine's fields out of a user's build, as those of
// package core do.
type (
	untypedEngine interface {
		Send(v unsafe.Pointer, gated bool) (receivers int, next uint64, err error)
		Close()
		subscribe() untypedCursor
	}

	untypedCursor interface {
		Return(v unsafe.Pointer)
		Leave(keep bool) bool
		recv(ctx context.Context) (value.Ref, error)
		tryRecv() (value.Ref, error)
	}
)

type engine struct {
	lockbased.Engine
	cfg config.Config
}

func newEngine(cfg *config.Config, typ value.Type) *engine {
	e := &engine{cfg: *cfg}
	e.cfg.Type = typ
	e.Init(&e.cfg, nil)
	return e
}

func (e *engine) subscribe() untypedCursor {
	c := new(cursor)
	e.Subscribe(&c.Cursor, config.Latest, 0) // Latest is never refused
	return c
}

type cursor struct{ lockbased.Cursor }

func (c *cursor) recv(ctx context.Context) (value.Ref, error) {
	for again := false; ctx.Err() == nil; again = true {
		if v := c.Next(); v.P != nil {
			return v, nil
		}
		v, w, err := c.Poll(true)
		if w == nil {
			return v, err
		}
		if done := ctx.Done(); w.Hooked(done) || w.Watch(ctx, done, again) {
			sched.Wait(w.C())
		} else {
			sched.WaitEither(w.C(), done)
		}
	}
	return value.Ref{}, ctx.Err()
}

func (c *cursor) tryRecv() (value.Ref, error) {
	if v := c.Next(); v.P != nil {
		return v, nil
	}
	v, _, err := c.Poll(false)
	return v, err
}
