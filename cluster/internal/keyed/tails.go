package keyed

import (
	"context"
	"time"

	"github.com/broadcast/broadcast/cluster/internal/retry"
)

// rememberedKeys is how many keys a tails surely has. It holds up to twice as many.
const rememberedKeys = 1 << 14

// A tail is where this instance left a key.
type tail struct {
	cursor

	// Somebody else wrote between our last two messages, and so may have since.
	// Asking takes one round trip, and guessing wrong takes two.
	shared bool
}

// tails holds the latest, by token, in two generations.
type tails struct {
	recent, older map[string]tail
	breaks        uint64 // after a rollback, a sequence may stand for another position
}

// get returns the tail of a key, if it is known and there have been no more breaks.
func (ts *tails) get(token string, breaks uint64) tail {
	if ts.breaks != breaks {
		return tail{}
	}
	if t, ok := ts.recent[token]; ok {
		return t
	}
	return ts.older[token]
}

// put records the tail of a key, as it was learnt after so many breaks.
func (ts *tails) put(token string, t tail, breaks uint64) {
	switch {
	case breaks < ts.breaks:
		return
	case breaks > ts.breaks:
		*ts = tails{breaks: breaks}
	case len(ts.recent) >= rememberedKeys:
		clear(ts.older)
		ts.recent, ts.older = ts.older, ts.recent
	}
	if ts.recent == nil {
		ts.recent = make(map[string]tail)
	}
	ts.recent[token] = t
}

// recall returns where this instance left a key, if it knows, once it is no longer
// asked to hold back. It also returns the count of breaks that this holds for.
func (w *Writer) recall(ctx context.Context, token string) (t tail, breaks uint64) {
	w.mu.Lock()
	breaks = w.stream.Breaks()
	t = w.tails.get(token, breaks)
	until, yielding := w.yields[token]
	delete(w.yields, token)
	w.mu.Unlock()

	if yielding {
		retry.Sleep(ctx, time.Until(until))
		t.shared = true
	}
	return t, breaks
}

func (w *Writer) remember(token string, t tail, breaks uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.tails.put(token, t, breaks)
}

// known returns the latest end of k that the instance has learnt after so many breaks,
// or zero.
func (r *Reader) known(k *key, breaks uint64) (end cursor) {
	consider := func(c cursor) {
		if c.counted && c.sequence > end.sequence {
			end = c
		}
	}
	r.writer.mu.Lock()
	consider(r.writer.tails.get(k.token(), breaks).cursor)
	r.writer.mu.Unlock()

	r.mu.Lock()
	defer r.mu.Unlock()
	consider(r.left.get(k.token(), breaks).cursor)
	if s := k.calls.seen; s != nil && s.view.Breaks == breaks {
		consider(s.cursor)
	}
	for _, f := range k.followers {
		if f.breaks != breaks {
			continue
		}
		consider(f.at)
		if replay := f.replay; replay != nil && replay.view.Breaks == breaks {
			consider(replay.cursor)
		}
	}
	return end
}
