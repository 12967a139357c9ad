package lockbased

import (
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/engine/lockbased"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/sleep"
	"github.com/broadcast/broadcast/internal/value"
)

// An Engine is a typed view of the engine. Other modules cannot make one.
//
// Deprecated: Use [Sender].
type Engine[T any] struct {
	_ [0]*T
	e *configured
}

// NewEngine returns an open Engine.
//
// Deprecated: Use [New].
func NewEngine[T any](cfg *config.Config) *Engine[T] {
	return &Engine[T]{e: newEngine(cfg, lockbased.TypeOf[T](nil)).(*configured)}
}

func (e *Engine[T]) Send(v T, gated bool) (receivers int, err error) {
	return send(e.e, func(slot value.Ptr) { *value.At[T](slot) = v }, gated)
}

func (e *Engine[T]) SendBatch(vs []T) (receivers int, err error) {
	var values value.Ptr
	if len(vs) > 0 {
		values = value.To(&vs[0])
	}
	receivers, _, err = e.e.SendBatch(values, len(vs), min(len(vs), int(e.e.cfg.Cap)))
	return receivers, err
}

func (e *Engine[T]) Subscribe(start config.Start) (*Cursor[T], error) {
	c := new(Cursor[T])
	if err := e.e.Subscribe(&c.c, start, 0); err != nil {
		return nil, err
	}
	return c, nil
}

func (e *Engine[T]) Len() int {
	return int(min(e.e.Roster().Backlog(e.Sent(), roster.Needed), e.e.cfg.Cap))
}

func (e *Engine[T]) Idle(d *sleep.Desk, pos uint64) bool { return e.e.Idle(&d.Task, pos) }
func (e *Engine[T]) AwaitRoom() bool                     { return e.e.Roster().AwaitRoom(&e.e.cfg, e.Sent()) }
func (e *Engine[T]) Close()                              { e.e.Close() }
func (e *Engine[T]) Closed() bool                        { return e.e.Closed() }
func (e *Engine[T]) Sent() uint64                        { return e.e.Sent() }
func (e *Engine[T]) Receivers() int                      { return e.e.Receivers() }
func (e *Engine[T]) Fence()                              { e.e.Fence() }
func (e *Engine[T]) NoReceivers() <-chan struct{}        { return e.e.When(true) }
func (e *Engine[T]) AnyReceivers() <-chan struct{}       { return e.e.When(false) }
func (e *Engine[T]) Roster() *roster.Roster[T]           { return &roster.Roster[T]{List: e.e.Roster()} }

// A Cursor is a place in the ring of an [Engine].
//
// Deprecated: Use [Receiver].
type Cursor[T any] struct {
	_ [0]*T
	c cursor
}

func (c *Cursor[T]) Next() (v T, ok bool) {
	ref := c.c.Read()
	return take[T](&c.c, ref), !ref.IsNil()
}

func (c *Cursor[T]) Peek() (v T, ok bool) {
	ref := value.Ref{Ptr: c.c.Peek()}
	return take[T](&c.c, ref), !ref.IsNil()
}

func (c *Cursor[T]) Drain(buf []T) (n int) {
	var values [1]value.Ptr
	for ; n < len(buf); n++ {
		got, borrowed := c.c.Drain(values[:])
		if got == 0 {
			break
		}
		buf[n] = take[T](&c.c, value.Ref{Ptr: values[0], Borrowed: borrowed})
	}
	return n
}

func (c *Cursor[T]) Poll(wait bool) (v T, bell *sleep.Bell, err error) {
	ref, w, err := c.c.Poll(wait)
	if w != nil {
		bell = &sleep.Bell{Waiter: w}
	}
	return take[T](&c.c, ref), bell, err
}

func (c *Cursor[T]) Clone() *Cursor[T] {
	clone := new(Cursor[T])
	c.c.Clone(&clone.c)
	return clone
}

func (c *Cursor[T]) Move(from, pos uint64) bool { return c.c.Move(from, pos) }
func (c *Cursor[T]) Ready() <-chan struct{}     { return c.c.Ready() }
func (c *Cursor[T]) Position() uint64           { return c.c.Progress().Position() }
func (c *Cursor[T]) Closed() bool               { return c.c.Progress().Left() }
func (c *Cursor[T]) Close()                     { c.c.Leave(false) }
func (c *Cursor[T]) Leave(keep bool) bool       { return c.c.Leave(keep) }
func (c *Cursor[T]) Mark() *roster.Mark[T]      { return &roster.Mark[T]{Progress: c.c.Progress()} }
