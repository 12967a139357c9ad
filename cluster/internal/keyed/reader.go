package keyed

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// liveBuffer is how many republished messages can wait for the dispatcher, which never
// waits for a codec or the server. The client drops any more, and they are fetched later.
const liveBuffer = 1 << 14

// A Reader follows the keys that have receivers. It is safe for concurrent use.
//
// It owns three goroutines: the dispatcher, which hands the republished messages of all
// keys to their followers, the decoder, and the one in Run, which sweeps. Others exist
// only while there is a gap to fill or a subscription to change or recheck.
type Reader struct {
	*getter
	life    context.Context
	writer  *Writer
	health  *health.State
	newSink func(broadcast.Bookmark, Owner) Sink
	sinkCap uint64

	live     chan *nats.Msg
	yields   *nats.Subscription // the Writer's, which delivers to live too
	barriers sync.Map           // from a message of our own in live, to the channel to close for it
	status   <-chan nats.Status
	tasks    sync.WaitGroup // started under mu, unless closed

	// As of the last audit. Owned by Run.
	audited       *conn.Complaint
	auditedBreaks uint64

	mu     sync.Mutex
	keys   map[string]*key // by token
	left   tails           // of the keys that are gone
	closed bool

	changes  []*key // to subscribe to or unsubscribe from, in order
	changing bool   // whether a goroutine is at it
	refused  map[*key]error
	rechecks map[*key]recheck // nil unless a goroutine is at it
	silences map[*key]silence // of each key, and under nil of all together

	ready     []*follower   // that wait for the decoder
	decodable chan struct{} // tells the decoder so
	gaps      []*follower   // that wait for a filler
	fillers   int
	trouble   trouble
}

// A key is the instance's interest in one. It lasts while it has a follower or a
// call that is about to make one.
type key struct {
	reader        *Reader
	name, subject string // the live one

	// Guarded by the Reader's mu.
	followers []*follower // each reaches further back than the one before
	calls     *calls      // nil if there are none
	sub       *nats.Subscription
	heard     uint64 // the latest sequence to be republished
	accepted  bool   // whether the server has taken sub
	gone      bool
}

func (k *key) Name() string { return k.name }

func (k *key) token() string { return k.subject[strings.LastIndexByte(k.subject, '.')+1:] }

func (k *key) Vacated() {
	k.reader.mu.Lock()
	defer k.reader.mu.Unlock()
	k.tidy()
}

// tidy drops what nobody uses. The Reader's mu is held.
func (k *key) tidy() {
	if k.calls != nil || k.gone {
		return
	}
	r := k.reader
	k.followers = slices.DeleteFunc(k.followers, func(f *follower) bool {
		if f.ended = f.sink.Unused(); f.ended && f.replay == nil {
			r.left.put(k.token(), tail{cursor: f.at}, f.breaks)
		}
		return f.ended
	})
	if len(k.followers) == 0 {
		k.gone = true
		delete(r.keys, k.token())
		delete(r.refused, k)
		delete(r.silences, k)
		delete(r.rechecks, k)
		r.change(k)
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
			switch {
			case msg.Sub == nil:
				if reached, ok := r.barriers.LoadAndDelete(msg); ok {
					close(reached.(chan struct{}))
				}
			case msg.Sub == r.yields:
				r.writer.yield(msg)
			case !conn.NoResponders(msg) || msg.Header[jetstream.SequenceHeader] != nil: // or it is for verify
				r.take(strings.TrimPrefix(msg.Subject, prefix), parseRecord(msg))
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
	r.mu.Lock()
	defer r.mu.Unlock()
	k := r.keys[token]
	if k == nil {
		return
	}
	k.heard = max(k.heard, rec.sequence)
	delete(r.silences, k)
	delete(r.silences, nil)
	delete(r.rechecks, k)
	k.tidy()
	for _, f := range k.followers {
		f.offer(rec)
	}
	if k.calls != nil {
		k.calls.hear(rec)
	}
}

// received returns the end of a key as far as it has been followed, or zero.
func (r *Reader) received(token string) cursor {
	r.mu.Lock()
	defer r.mu.Unlock()
	if k := r.keys[token]; k != nil && len(k.followers) > 0 {
		if f := k.followers[0]; f.at.counted && f.breaks == r.stream.Breaks() && f.replay == nil && f.caughtUp() {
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
	r.keys, r.gaps, r.ready = nil, nil, nil
	clear(r.refused)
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
