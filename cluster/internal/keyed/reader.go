package keyed

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// liveBuffer is how many republished messages can wait for the dispatcher. The
// client drops any more, and they are fetched later.
const liveBuffer = 1 << 14

// A Reader follows the keys that have receivers. It is safe for concurrent use.
//
// It owns two goroutines: the dispatcher, which takes the republished messages of
// all keys, and the one in Run, which sweeps. Others exist only while there is a gap
// to fill or a subscription to change.
type Reader struct {
	*getter
	life    context.Context
	writer  *Writer
	health  *health.State
	newSink func(broadcast.Bookmark, Owner) Sink

	live     chan *nats.Msg
	barriers sync.Map // from a message of our own in live, to the channel to close for it
	status   <-chan nats.Status
	tasks    sync.WaitGroup // started under mu, unless closed

	mu     sync.Mutex
	keys   map[string]*key // by token
	closed bool

	changes  []*key // to subscribe to or unsubscribe from, in order
	changing bool   // whether a goroutine is at it

	gaps    []*follower // that wait for a filler
	fillers int
	trouble trouble
}

// A key is the instance's interest in one. It lasts while it has a follower or a
// call that is about to make one.
type key struct {
	reader      *Reader
	name, token string

	// Guarded by the Reader's mu.
	followers []*follower // the last reaches furthest back; at most two
	callers   int
	heard     uint64 // the latest sequence to be republished
	gone      bool

	// Set by the goroutine of changes, before it closes subscribed.
	subscribed chan struct{}
	sub        *nats.Subscription
	before     *conn.Complaint
	failure    error
}

func (k *key) Name() string { return k.name }

func (k *key) Vacated() {
	k.reader.mu.Lock()
	defer k.reader.mu.Unlock()
	k.tidy()
}

// tidy drops what nobody uses. The Reader's mu is held.
func (k *key) tidy() {
	if k.callers > 0 || k.gone {
		return
	}
	k.followers = slices.DeleteFunc(k.followers, func(f *follower) bool {
		f.ended = f.sink.Unused()
		return f.ended
	})
	if len(k.followers) == 0 {
		k.gone = true
		delete(k.reader.keys, k.token)
		k.reader.change(k)
	}
}

// change brings k's subscription up to date, in the background. r.mu is held.
func (r *Reader) change(k *key) {
	r.changes = append(r.changes, k)
	if !r.changing && !r.closed {
		r.changing = true
		r.tasks.Go(r.applyChanges)
	}
}

// applyChanges can block.
func (r *Reader) applyChanges() {
	c := r.stream.Conn
	for {
		r.mu.Lock()
		changes := r.changes
		r.changes, r.changing = nil, len(changes) > 0
		r.mu.Unlock()
		if len(changes) == 0 {
			return
		}
		for _, k := range changes {
			// A key comes here twice: when it is made, and when it is gone.
			if k.before == nil {
				k.before = c.LastComplaint()
				k.sub, k.failure = c.NC.ChanSubscribe(r.liveSubject(k.token), r.live)
				close(k.subscribed)
			} else if k.sub != nil {
				k.sub.Unsubscribe()
			}
		}
	}
}

// dispatch hands each republished message to the followers of its key.
func (r *Reader) dispatch() {
	prefix := r.liveSubject("")
	for {
		select {
		case msg := <-r.live:
			if len(r.live) >= liveBuffer-1 { // the client may have dropped some
				r.stream.Suspect(r.stream.Breaks())
			}
			if msg.Sub != nil {
				r.take(strings.TrimPrefix(msg.Subject, prefix), parseRecord(msg))
			} else if reached, ok := r.barriers.LoadAndDelete(msg); ok {
				close(reached.(chan struct{}))
			}
		case <-r.life.Done():
			return
		}
	}
}

// awaitDispatch waits until the followers have been offered all that has arrived.
func (r *Reader) awaitDispatch() error {
	barrier, reached := new(nats.Msg), make(chan struct{})
	r.barriers.Store(barrier, reached)
	for live := r.live; ; {
		select {
		case live <- barrier:
			live = nil
		case <-reached:
			return nil
		case <-r.life.Done():
			return r.life.Err()
		}
	}
}

func (r *Reader) take(token string, rec *record) {
	// Anyone can publish here. What is not stamped for this key only prompts a get.
	rec.stamped = rec.stamped && strings.TrimPrefix(rec.subject, r.stream.Root+stream.StoredKeys) == token
	var claimed []*follower
	r.mu.Lock()
	if k := r.keys[token]; k != nil {
		k.heard = max(k.heard, rec.sequence)
		k.tidy()
		for i, f := range k.followers {
			if i > 0 {
				rec = rec.copy()
			}
			if f.offer(rec) {
				claimed = append(claimed, f)
			}
		}
	}
	r.mu.Unlock()
	for _, f := range claimed {
		r.settle(f, f.drain())
	}
}

// received returns the end of a key as far as it has been followed, or zero.
func (r *Reader) received(token string) cursor {
	r.mu.Lock()
	defer r.mu.Unlock()
	if k := r.keys[token]; k != nil && len(k.followers) > 0 {
		if f := k.followers[0]; f.at.counted && f.breaks == r.stream.Breaks() && len(f.pending) == 0 {
			return f.at
		}
	}
	return cursor{}
}

// Close ends every receiver with cause.
func (r *Reader) Close(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	for _, k := range r.keys {
		for _, f := range k.followers {
			f.ended = true
			f.sink.Close(cause)
		}
		k.followers, k.gone = nil, true
		r.changes = append(r.changes, k)
	}
	r.keys, r.gaps = nil, nil
}

// Release drops the subscriptions, after Close. It can block.
func (r *Reader) Release() {
	r.tasks.Wait()
	r.mu.Lock()
	changes := r.changes
	r.changes = nil
	r.mu.Unlock()
	for _, k := range changes {
		if k.sub != nil {
			k.sub.Unsubscribe()
		}
	}
}
