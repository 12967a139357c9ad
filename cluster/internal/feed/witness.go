package feed

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// When the server that has the only copy of a memory stream restarts, a NATS
// cluster makes the stream anew, empty but with its old identity. Once that has
// grown a capacity past what we read, nothing in it shows the loss.
//
// But the cluster makes its consumers anew too, and they count from 0. So on
// such a stream the feed does not delete the last consumer that has delivered.
// It keeps it as a witness, until the server drops it as inactive.

// maxUnanswered is how often a witness is asked in vain before the feed goes on
// without it. A server that has just restarted takes a moment to answer.
const maxUnanswered = 3

// keepWitness makes the stopped consumer the witness, if it can be one.
func (f *Feed) keepWitness() {
	if c := f.consumer; c.volatileOn != "" && c.delivered.Load() > 0 {
		f.remove(&f.witness)
		f.witness, f.consumer, f.unanswered = c, nil, 0
	}
}

// askWitness returns a proof if the server has restarted since the witness
// delivered, and errs.ErrNoAnswer if it is worth asking again.
func (f *Feed) askWitness(ctx context.Context) error {
	s, c := f.stream, f.witness
	if c == nil || c.volatileOn != s.View().VolatileOn || f.unanswered == maxUnanswered {
		return nil
	}
	handle, err := conn.Ask(ctx, s.Conn, "CONSUMER.INFO."+s.Name+"."+c.name, func() (jetstream.Consumer, error) {
		return s.JS.Consumer(ctx, s.Name, c.name)
	})
	switch {
	case err == nil && handle.CachedInfo().Delivered.Consumer < c.delivered.Load():
		return stream.ErrForgotten
	case errors.Is(err, errs.ErrNoAnswer):
		f.unanswered++
		return err
	}
	return nil
}
