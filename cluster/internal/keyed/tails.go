package keyed

import (
	"context"
	"time"

	"github.com/broadcast/broadcast/cluster/internal/retry"
)

// rememberedKeys is how many keys a Writer surely knows its last message of. It
// holds up to twice as many.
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

// recall returns where this instance left a key, if it knows, once it is no longer
// asked to hold back. It also returns the count of breaks that this holds for.
func (w *Writer) recall(ctx context.Context, token string) (t tail, breaks uint64) {
	w.mu.Lock()
	breaks = w.stream.Breaks()
	if w.tails.breaks != breaks {
		w.tails = tails{breaks: breaks}
	}
	t, ok := w.tails.recent[token]
	if !ok {
		t = w.tails.older[token]
	}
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
	ts := &w.tails
	if ts.breaks != breaks {
		return
	}
	if len(ts.recent) >= rememberedKeys {
		clear(ts.older)
		ts.recent, ts.older = ts.older, ts.recent
	}
	if ts.recent == nil {
		ts.recent = make(map[string]tail)
	}
	ts.recent[token] = t
}
