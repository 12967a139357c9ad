package cluster

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
)

// The feed looks at its consumer once a tick. The slowest verdicts, idleTicks
// followed by settleTimeout or by stallTicks, keep within the 15 seconds that
// Topic.Health promises.
const (
	tick = time.Second

	silentTicks = 5 // with no word from the server: two heartbeats and a margin
	stallTicks  = 4 // with a message due and none delivered
	idleTicks   = 8 // between looks at the stream, when no message is due

	settleTimeout = 4 * time.Second
)

// watch returns when the consumer can no longer be trusted. The reason is
// routine if a new consumer may cure it before anyone notices.
func (f *feed[T]) watch() (routine bool, err error) {
	c, began := f.consumer, f.ring.position()
	worked := false
	defer func() {
		switch {
		case worked || f.ring.position() > began:
			f.duds = 0
		case err != errOffline:
			f.duds++
		}
	}()
	// On a slow link, one large message looks like silence.
	slack := 1 << min(max(f.duds-maxDuds+1, 0), 4)

	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	var (
		heard, delivered       = uint64(1), uint64(0) // as of the last tick; the probe's answer does not count
		silent, quiet, stalled int                    // ticks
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
			return false, errOffline
		case <-c.life.Done():
			return true, context.Cause(c.life)
		case <-ticker.C:
		}

		silent, quiet = silent+1, quiet+1
		if n := c.heard.Load(); n != heard {
			heard, silent = n, 0
		}
		if n := c.delivered.Load(); n != delivered {
			delivered, quiet, stalled = n, 0, 0
		}
		switch {
		case silent == 0 && (f.ring.position() > began || quiet > 0 && !f.due()):
			worked, slack = true, 1
			f.health.clear()
		case c.decoding.Load():
			// Another consumer would stop at the same message.
			if silent = 0; quiet == silentTicks {
				f.health.set(errCodec)
			}
			continue
		case silent >= silentTicks*slack:
			return false, errSilent
		}

		if quiet > 0 && (f.due() || quiet%idleTicks == 0) {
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

// due reports whether the ring lacks a position that the server has spoken of.
func (f *feed[T]) due() bool {
	return f.ring.position() < max(f.consumer.expected.Load(), f.stream.length.Load())
}

// settle finds out why the consumer is quiet. It reports whether the stream
// holds a message that the ring lacks. If not, any positions that the ring
// lacks were removed, and it tells the receivers.
func (f *feed[T]) settle() (held bool, err error) {
	ctx, cancel := context.WithTimeoutCause(f.life, settleTimeout, errNoAnswer)
	defer cancel()
	state, err := f.stream.inspect(ctx)
	if err != nil {
		return false, err
	}
	if next := f.ring.position(); next < state.LastSeq {
		if held, err := f.stream.holdsFrom(ctx, state, next); held || err != nil {
			return held, err
		}
		f.ring.skipTo(state.LastSeq)
	}
	return false, nil
}
