package feed

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/errs"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// The feed looks at its consumer once a tick. The slowest verdicts keep within
// the 15 seconds that Topic.Health promises: the 3 for which a leader that is cut
// off is still believed, then lookTicks, then lookTimeout or stallTicks.
const (
	tick = time.Second

	silentTicks = 5 // with no word from the server: two heartbeats and a margin
	stallTicks  = 4 // with a message due and none delivered
	lookTicks   = 6 // between looks at the stream, when no message is overdue

	lookTimeout = 4 * time.Second
)

var (
	errSilent  = errors.New("no heartbeat from the server")
	errStalled = errors.New("the consumer delivers nothing, though the stream has more")

	errMisplaced = errors.New("the consumer is moving to the stream's leader")
)

// watch returns when the consumer can no longer be trusted. The reason is
// routine if a new consumer may cure it before anyone notices.
func (f *Feed) watch() (routine bool, err error) {
	c, began := f.consumer, f.sink.Position()
	worked := false
	defer func() {
		switch {
		case worked || f.sink.Position() > began:
			f.duds = 0
		case err != errs.ErrOffline && err != errMisplaced: // neither says that the consumer was at fault
			f.duds++
		}
	}()
	// On a slow link, one large message looks like silence.
	slack := 1 << min(max(f.duds-maxDuds+1, 0), 4)

	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var (
		heard, delivered                       = uint64(1), uint64(0) // as of the last tick; the probe's answer does not count
		silent, quiet, stalled, unseen, astray int                    // ticks
	)
	for {
		select {
		case status := <-f.status:
			if status != nats.RECONNECTING {
				return false, nats.ErrConnectionClosed
			}
			// The server may have dropped us for asking more than its max_pending.
			if f.due() {
				f.pullBytes = max(f.pullBytes/4, minPullBytes)
			}
			return false, errs.ErrOffline
		case <-c.life.Done():
			return true, context.Cause(c.life)
		case <-ticker.C:
		}

		silent, quiet, unseen = silent+1, quiet+1, unseen+1
		if n := c.heard.Load(); n != heard {
			heard, silent = n, 0
		}
		if n := c.delivered.Load(); n != delivered {
			delivered, quiet, stalled = n, 0, 0
		}
		switch {
		case silent == 0 && (f.sink.Position() > began || quiet > 0 && !f.due()):
			worked, slack = true, 1
			f.health.Clear()
		case c.decoding.Load():
			// Another consumer would stop at the same message.
			if silent = 0; quiet == silentTicks {
				f.health.Set(errs.ErrCodec)
			}
			continue
		case silent >= silentTicks*slack:
			return false, errSilent
		}

		if !c.misplaced() {
			f.moves = 0
		} else if astray++; astray >= 1<<min(f.moves, 8) { // ever more rarely, should the server never pick the leader
			f.moves++
			return true, errMisplaced
		}

		switch {
		case quiet == 0 && unseen >= lookTicks:
			// For the settings. The answer may be slow, behind what is being delivered.
			if _, err := f.look(); err == nil {
				unseen = 0
			}
		case quiet > 0 && (unseen >= lookTicks || f.due()):
			unseen = 0
			held, err := f.settle()
			if err != nil {
				return false, err
			}
			if !held {
				stalled, f.pullBytes = 0, maxPullBytes
			} else if stalled++; stalled > stallTicks*slack && c.delivered.Load() == delivered {
				return false, errStalled
			}
		}
	}
}

// due reports whether the sink lacks a position that the server has spoken of.
func (f *Feed) due() bool {
	return f.sink.Position() < max(f.consumer.expected.Load(), f.stream.Length())
}

// look inspects the stream.
func (f *Feed) look() (*stream.View, error) {
	ctx, cancel := context.WithTimeoutCause(f.life, lookTimeout, errs.ErrNoAnswer)
	defer cancel()
	return f.stream.Inspect(ctx)
}

// settle finds out why the consumer is quiet. It reports whether the stream
// holds a message that the sink lacks. If not, any positions that the sink
// lacks were removed, and it tells the receivers.
func (f *Feed) settle() (held bool, err error) {
	ctx, cancel := context.WithTimeoutCause(f.life, lookTimeout, errs.ErrNoAnswer)
	defer cancel()
	view, err := f.stream.Inspect(ctx)
	if err != nil {
		return false, err
	}
	if next := f.sink.Position(); next < view.LastSeq {
		if held, err := f.stream.HoldsFrom(ctx, view, next); held || err != nil {
			return held, err
		}
		f.stream.Skip(view)
		f.sink.SkipTo(view.LastSeq)
	}
	return false, nil
}
