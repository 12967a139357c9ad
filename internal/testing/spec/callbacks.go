package spec

import (
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/broadcast/broadcast"
)

// callbacks is a Driver's record of AfterLag, Consume and Forward on one receiver. The
// caller lets their goroutines come to rest between one Op and the next.
type callbacks[T any] struct {
	stop  func() bool
	fired atomic.Int64

	calls   string
	returns chan struct{}
	done    <-chan struct{}

	out  chan T
	lost uint64
}

func (d *receiving[T]) onCallbacks(r *broadcast.Receiver[T], op Op) string {
	if d.callbacks[op.H] == nil {
		d.callbacks[op.H] = &callbacks[T]{stop: func() bool { return false }, returns: make(chan struct{})}
	}
	switch c := d.callbacks[op.H]; op.Kind {
	case AfterLag:
		c.stop = r.AfterLag(func() { c.fired.Add(1) })
	case StopLag:
		return strconv.FormatBool(c.stop())
	case Consume:
		c.done = r.Consume(d.ctx, func(v T) {
			c.calls += render(v, nil) + ";"
			<-c.returns
		}, func(missed uint64) { c.calls += fmt.Sprint("lagged ", missed, ";") })
	case Return:
		c.returns <- struct{}{}
	case Forward:
		c.out = make(chan T, op.Len)
		c.done = r.Forward(d.ctx, c.out, broadcast.ForwardOptions{
			DropWhenFull: op.Arg&dropWhenFull != 0,
			Close:        op.Arg&closeAtEnd != 0,
			OnLag:        func(missed uint64) { c.lost += missed },
		})
	case Take:
		select {
		case v, ok := <-c.out:
			if !ok {
				return closed
			}
			return render(v, nil)
		default:
			return empty
		}
	case Callbacks:
		out := output{inUse: c.out != nil, len: int8(len(c.out)), lost: int32(c.lost)}
		why := ""
		if err := r.Err(); err != nil {
			why = render(0, err)
		}
		return fmt.Sprintf("%d %s%s done %s %s", c.fired.Load(), c.calls, out, fired(c.done), why)
	}
	return ""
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
