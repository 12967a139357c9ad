package spec

import (
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/broadcast/broadcast"
)

// callbacks is a Driver's record of AfterLag and Consume on one receiver. The
// caller lets their goroutines come to rest between one Op and the next.
type callbacks struct {
	stop  func() bool
	fired atomic.Int64

	calls   string
	returns chan struct{}
	done    <-chan struct{}
}

func (d *Driver[T]) onCallbacks(r *broadcast.Receiver[T], op Op) string {
	if d.callbacks[op.H] == nil {
		d.callbacks[op.H] = &callbacks{stop: func() bool { return false }, returns: make(chan struct{})}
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
	case Callbacks:
		why := ""
		if err := r.Err(); err != nil {
			why = render(0, err)
		}
		return fmt.Sprintf("%d %s done %s %s", c.fired.Load(), c.calls, fired(c.done), why)
	}
	return ""
}

// Stop ends the consumers.
func (d *Driver[T]) Stop() {
	d.cancel()
	for _, c := range d.callbacks {
		if c != nil {
			close(c.returns)
		}
	}
}
