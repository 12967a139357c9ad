// This file has the part of a SendWait that waits.

package router

import (
	"context"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A keptMessage is a copy of a message on the heap, which other goroutines can send.
type keptMessage struct {
	untyped.Message
	whole value.Ptr
}

func (ts *topics) keep(m *untyped.Message) *keptMessage {
	whole := ts.messageType.Keep(m.Write)
	k, v := ts.keys.Fields(whole)
	return &keptMessage{whole: whole, Message: untyped.Message{
		Hash:       m.Hash,
		IsKey:      func(key value.Ptr) bool { return ts.keys.Equal(key, k) },
		Write:      func(dst value.Ptr) { ts.messageType.Copy(dst, whole) },
		WriteKey:   func(dst value.Ptr) { ts.keys.Copy(dst, k) },
		WriteValue: func(dst value.Ptr) { ts.cfg.Type.Copy(dst, v) },
	}}
}

// wait completes a SendWait that found its topic or some inboxes full. It holds no lock while
// it waits, so a Send is never held up.
func (ts *topics) wait(ctx context.Context, r result, m *keptMessage, size uint64, inboxes []*inbox) result {
	for r.full != nil {
		// The whole delivery is the attempt. The inboxes then get the message in the same step
		// as the topic, and so in the same order. It takes the order lock even if no inbox wants it.
		t := r.full
		_, err := t.WaitForRoom(ctx, func() (int, error) {
			r = result{}
			if ts.deliver(&r, &m.Message, size, inboxes, settled, untyped.Wait, t); r.full == t {
				return 0, errs.ErrFull
			}
			return 0, nil // if r.full is set, the key has a new topic
		})
		if err != nil {
			return result{err: err}
		}
	}
	useTurns(ctx, r.turns, m.whole, size, &ts.shard(m.Hash).sent, r.counted)
	for _, t := range r.turns {
		r.add(t.inbox, t.err)
	}
	return r
}

// useTurns sends a message at each turn, and adds it to sent unless it has been counted.
//
// Each turn but the first gets a goroutine. A turn that was kept unused during the wait for another
// inbox would hold up later sends to an inbox that has room, and one of those may be what the reader
// of the other inbox is waiting for.
func useTurns(ctx context.Context, turns []*turn, message value.Ptr, size uint64, sent *sched.Uint64, counted bool) {
	if len(turns) == 0 {
		return
	}
	var left sched.Int64
	var arrived sched.Bool
	left.Store(int64(len(turns)))
	done := make(chan struct{})
	use := func(t *turn) {
		if t.err = t.send(ctx, message, size); t.err == nil && !counted && !arrived.Swap(true) {
			sent.Add(1)
		}
		t.end()
		if left.Add(-1) == 0 {
			sched.Close(done)
		}
	}
	for _, t := range turns[1:] {
		sched.Go(func() { use(t) })
	}
	use(turns[0])
	sched.Wait(done)
}

// turns keep a key's order in an inbox that had no room. A SendWait takes a turn under the key's
// order lock, and sends once the earlier turns for that key have ended.
//
// Keys go by their hashes here. A collision only makes two keys take turns.
type turns struct {
	len  sched.Uint32
	mu   sched.Mutex
	last shrinkingMap[uint64, *turn]
}

type turn struct {
	inbox      *inbox
	hash       uint64
	prev, next *turn         // guarded by the lock of the turns
	first      chan struct{} // closed when prev becomes nil; nil if it was from the start
	err        error         // of its send
}

// pending reports whether a turn for the hash has yet to end.
func (ts *turns) pending(hash uint64) bool {
	if ts.len.Load() == 0 {
		return false
	}
	ts.mu.Lock()
	defer ts.mu.Unlock()
	return ts.last.m[hash] != nil
}

func (in *inbox) takeTurn(hash uint64) *turn {
	in.turns.mu.Lock()
	defer in.turns.mu.Unlock()
	t := &turn{inbox: in, hash: hash, prev: in.turns.last.m[hash]}
	if t.prev != nil {
		t.prev.next, t.first = t, make(chan struct{})
	}
	in.turns.last.set(hash, t)
	in.turns.len.Add(1)
	return t
}

// send waits for the turn and then for room.
func (t *turn) send(ctx context.Context, message value.Ptr, size uint64) error {
	if t.first != nil {
		sched.WaitEither(t.first, ctx.Done())
	}
	// If ctx ended that wait, WaitForRoom gives up before any attempt.
	_, err := t.inbox.WaitForRoom(ctx, t.inbox.Attempt(message, size))
	return err
}

func (t *turn) end() {
	ts := &t.inbox.turns
	ts.mu.Lock()
	defer ts.mu.Unlock()
	if t.prev != nil {
		t.prev.next = t.next
	}
	switch {
	case t.next != nil:
		if t.next.prev = t.prev; t.prev == nil {
			sched.Close(t.next.first)
		}
	case t.prev != nil:
		ts.last.set(t.hash, t.prev)
	default:
		ts.last.delete(t.hash)
	}
	ts.len.Add(^uint32(0))
}
