package spec

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/broadcast/broadcast"
)

// callbacks is a Driver's record of AfterLag, AfterDone, Consume and Forward on one receiver. The
// caller lets their goroutines come to rest between one Op and the next.
type callbacks struct {
	stop  func() bool
	fired atomic.Int64

	stopDone func() bool
	told     atomic.Int64

	calls   string
	returns chan struct{}
	done    <-chan struct{}

	take     func() string // from the chan of a Forward
	buffered func() int
	lost     uint64
}

func (d *receiving[T]) callbacksOf(h int) *callbacks {
	if d.callbacks[h] == nil {
		never := func() bool { return false }
		d.callbacks[h] = &callbacks{stop: never, stopDone: never, returns: make(chan struct{})}
	}
	return d.callbacks[h]
}

func (d *receiving[T]) onCallbacks(r *broadcast.Receiver[T], op Op) string {
	switch c := d.callbacksOf(op.H); op.Kind {
	case AfterLag:
		c.stop = r.AfterLag(func() { c.fired.Add(1) })
	case StopLag:
		return strconv.FormatBool(c.stop())
	case AfterDone:
		c.stopDone = r.AfterDone(func() { c.told.Add(1) })
	case StopDone:
		return strconv.FormatBool(c.stopDone())
	case Consume:
		c.done = r.Consume(d.ctx, func(v T) {
			c.calls += render(v, nil) + ";"
			<-c.returns
		}, func(missed uint64) { c.calls += fmt.Sprint("lagged ", missed, ";") })
	case Return:
		c.returns <- struct{}{}
	case Forward:
		startForward(d.ctx, c, op, r.Forward)
	case Take:
		return c.take()
	case Callbacks:
		var out output
		if c.buffered != nil {
			out = output{inUse: true, len: int8(c.buffered()), lost: int32(c.lost)}
		}
		why := ""
		if err := r.Err(); err != nil {
			why = render(0, err)
		}
		return fmt.Sprintf("%d %d %s%s done %s %s", c.fired.Load(), c.told.Load(), c.calls, out, fired(c.done), why)
	}
	return ""
}

// startForward calls Forward or ForwardValues with the chan and options that op describes.
func startForward[T any](ctx context.Context, c *callbacks, op Op, forward func(context.Context, chan<- T, broadcast.ForwardOptions) <-chan struct{}) {
	out := make(chan T, op.Len)
	c.buffered = func() int { return len(out) }
	c.take = func() string {
		select {
		case v, ok := <-out:
			if !ok {
				return closed
			}
			return render(v, nil)
		default:
			return empty
		}
	}
	c.done = forward(ctx, out, broadcast.ForwardOptions{
		DropWhenFull: op.Arg&dropWhenFull != 0,
		Close:        op.Arg&closeAtEnd != 0,
		OnLag:        func(missed uint64) { c.lost += missed },
	})
}

// Stop ends the consumers.
func (d *receiving[T]) Stop() {
	d.cancel()
	for _, c := range d.callbacks {
		if c != nil {
			close(c.returns)
		}
	}
}
