package stream

import (
	"fmt"
	"time"

	"github.com/broadcast/broadcast/cluster/internal/errs"
)

// Proofs that the stream is lost. Whoever finds one ends the topic.
var (
	ErrShrunk    = fmt.Errorf("%w: it was rolled back to an earlier position", errs.ErrStreamLost)
	ErrForgotten = fmt.Errorf("%w: it was rolled back by a restart of the server that held it in memory", errs.ErrStreamLost)
	ErrRewritten = fmt.Errorf("%w: it was rolled back and written again", errs.ErrStreamLost)
	errDeleted   = fmt.Errorf("%w: it was deleted", errs.ErrStreamLost)
	errRecreated = fmt.Errorf("%w: it was deleted and created again", errs.ErrStreamLost)
)

// Lose ends the topic and returns proof. Whoever finds one must call it there
// and then: by the next look, new messages may have covered it.
func (s *Stream) Lose(proof error) error {
	s.onLoss(proof)
	return proof
}

// A doubt is an answer that a server can give by mistake while it stops or
// catches up with its cluster. It becomes proof by lasting.
type doubt struct {
	text  string
	proof error
}

func (d *doubt) Error() string { return d.text }

// The doubts.
var (
	ErrNotFound error = &doubt{"stream not found", errDeleted}
	errShorter  error = &doubt{"the stream is shorter than it was", ErrShrunk}
)

// How long a doubt must last to become proof.
const doubtSingle, doubtClustered = 250 * time.Millisecond, 5 * time.Second

// A Judge times the doubts that one goroutine meets in a row.
type Judge struct{ since time.Time }

// Weigh returns the proof for a doubt that has lasted, and otherwise err.
func (j *Judge) Weigh(s *Stream, err error) error {
	d, ok := err.(*doubt)
	if !ok {
		j.since = time.Time{}
		return err
	}
	if j.since.IsZero() {
		j.since = time.Now()
	}
	if lasted := time.Since(j.since); lasted >= doubtClustered || !s.Clustered && lasted >= doubtSingle {
		return d.proof
	}
	return d
}
