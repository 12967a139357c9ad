package lockbased

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/lockbased"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// The typed handles hold their engine or cursor as an unsafe.Pointer, and the
// functions here are not inlined. That keeps the engine's fields out of a user's
// build; see package core.
type (
	engine struct {
		lockbased.Engine
		cfg config.Config
	}
	cursor = lockbased.Cursor
)

//go:noinline
func newEngine(cfg *config.Config, typ value.Type) unsafe.Pointer {
	e := &engine{cfg: *cfg}
	e.cfg.Type = typ
	e.Init(&e.cfg, nil)
	return unsafe.Pointer(e)
}

//go:noinline
func send(e, v unsafe.Pointer, gated bool) (receivers int, err error) {
	receivers, _, err = (*engine)(e).Send(value.Lend(v), gated)
	return receivers, err
}

//go:noinline
func subscribe(e unsafe.Pointer) unsafe.Pointer {
	c := new(cursor)
	(*engine)(e).Subscribe(c, config.Latest, 0) // Latest is never refused
	return unsafe.Pointer(c)
}

//go:noinline
func closeEngine(e unsafe.Pointer) { (*engine)(e).Close() }

//go:noinline
func closeCursor(c unsafe.Pointer) { (*cursor)(c).Leave(false) }

// await is like core.Await.
//
//go:noinline
func await(ctx context.Context, c unsafe.Pointer, again bool) (v value.Ref, wake <-chan struct{}, err error) {
	v, w, err := (*cursor)(c).Poll(true)
	if w == nil {
		return v, nil, err
	}
	done := ctx.Done()
	if w.Hooked(done) || w.Watch(ctx, done, again) {
		return v, w.C(), nil
	}
	sched.WaitEither(w.C(), done)
	return v, nil, nil
}

//go:noinline
func tryRecv(c unsafe.Pointer) (value.Ref, error) {
	if v := lockbased.Next(c); v.P != nil {
		return v, nil
	}
	v, _, err := (*cursor)(c).Poll(false)
	return v, err
}
