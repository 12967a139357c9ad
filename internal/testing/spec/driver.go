package spec

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/sched"
)

// A Message is an int, directly or behind a pointer. The lock-free engine pools
// the cells of the first kind and releases the values of the second.
type Message interface{ int | *int }

// A Driver performs Ops on a real channel. Ops may run concurrently as far as
// the API allows, if those that make handles use distinct numbers.
type Driver[T Message] struct {
	Senders [MaxHandles]*broadcast.Sender[T]
	Weaks   [MaxHandles]*broadcast.WeakSender[T]
	receiving[T]
}

// receiving is the part of a driver that performs Ops on receivers.
type receiving[T any] struct {
	Receivers [MaxHandles]*broadcast.Receiver[T]

	origin    uint64
	ctx       context.Context
	cancel    context.CancelFunc
	callbacks [MaxHandles]*callbacks
}

// NewDriver makes the channel that a fresh State describes.
func NewDriver[T Message](s State) *Driver[T] {
	d := new(Driver[T])
	d.origin = s.Origin
	d.ctx, d.cancel = context.WithCancel(context.Background())
	sched.Err(d.ctx) // a model's first use of a context commutes with nothing, so it comes before the race
	d.Senders[0] = broadcast.New[T](s.Cap, options[T](s)...)
	return d
}

const tick = time.Second

func options[T Message](s State) []broadcast.Option {
	opts := []broadcast.Option{func(c *config.Config) { c.Origin = s.Origin }}
	if s.MaxAge != 0 {
		opts = append(opts, broadcast.WithMaxAge(time.Duration(s.MaxAge)*tick))
	} else if s.History {
		opts = append(opts, broadcast.WithHistory())
	}
	if s.MaxBytes != 0 {
		opts = append(opts, broadcast.WithMaxBytes(s.MaxBytes, func(v T) int { return size(unwrap(v)) }))
	}
	return opts
}

// Do performs op and renders its result as [State.Step] does.
func (d *Driver[T]) Do(op Op) string {
	switch op.Kind.On() {
	case 's':
		return d.onSender(d.Senders[op.H], op)
	case 'w':
		return d.onWeak(d.Weaks[op.H], op)
	}
	if op.Kind == Resume {
		return d.resume(op, d.Receivers[op.H].Bookmark(), d.Senders[0].Resume)
	}
	return d.onReceiver(op)
}

func (d *receiving[T]) resume(op Op, b broadcast.Bookmark, resume func(broadcast.Bookmark) (*broadcast.Receiver[T], error)) string {
	b.Position += uint64(op.Arg)
	if op.Len == 1 {
		b.Epoch++
	}
	r, err := resume(b)
	switch err {
	case nil:
		d.Receivers[op.New] = r
		return ""
	case broadcast.ErrStaleBookmark:
		return Refused
	}
	return err.Error()
}

func (d *Driver[T]) onSender(s *broadcast.Sender[T], op Op) string {
	switch op.Kind {
	case Send:
		return render(s.Send(wrap[T](op.Arg)))
	case TrySend:
		return render(s.TrySend(wrap[T](op.Arg)))
	case SendWait:
		return render(s.SendWait(d.ctx, wrap[T](op.Arg)))
	case SendBatch:
		vs := make([]T, op.Len)
		for i := range vs {
			vs[i] = wrap[T](op.Arg + i)
		}
		defer clear(vs) // the channel must have its own copy
		return render(s.SendBatch(vs))
	case Subscribe:
		d.Receivers[op.New] = s.Subscribe()
	case SubscribeAt:
		r, err := s.SubscribeAt(d.origin + uint64(op.Arg))
		if err != nil {
			return render(0, err)
		}
		d.Receivers[op.New] = r
	case SubscribeLast:
		d.Receivers[op.New] = s.SubscribeLast(op.Arg)
	case CloneSender:
		d.Senders[op.New] = s.Clone()
	case Downgrade:
		d.Weaks[op.New] = s.Downgrade()
	case CloseSender:
		s.Close()
	case CloseWithError:
		s.CloseWithError(fmt.Errorf("cause %d", op.Arg))
	case ReceiverCount:
		return strconv.Itoa(s.ReceiverCount())
	case StrongCount:
		return strconv.Itoa(s.StrongCount())
	case Vacant:
		return fired(s.NoReceivers())
	case AwaitVacant:
		sched.Wait(s.NoReceivers())
	case Stats:
		return d.renderStats(s.Stats())
	case Totals:
		return fmt.Sprint(s.Totals())
	case Receivers:
		return renderReceivers(s.Receivers())
	case Occupied:
		return fired(s.AnyReceivers())
	case AwaitOccupied:
		sched.Wait(s.AnyReceivers())
	case MaxBacklog:
		return strconv.FormatUint(s.MaxBacklog(), 10)
	case SenderClosed:
		return strconv.FormatBool(s.IsClosed())
	case Flush:
		if err := s.Flush(d.ctx); err != nil {
			return render(0, err)
		}
	case Sleep:
		time.Sleep(time.Duration(op.Arg) * tick)
	case Cancel:
		d.cancel()
	}
	return ""
}

func (d *Driver[T]) onWeak(w *broadcast.WeakSender[T], op Op) string {
	switch op.Kind {
	case Upgrade:
		s, ok := w.Upgrade()
		if !ok {
			return Refused
		}
		d.Senders[op.New] = s
	case CloneWeak:
		d.Weaks[op.New] = w.Clone()
	case CloseWeak:
		w.Close()
	case WeakCount:
		return strconv.Itoa(w.WeakCount())
	}
	return ""
}

func (d *receiving[T]) onReceiver(op Op) string {
	switch r := d.Receivers[op.H]; op.Kind {
	case Recv:
		return render(r.Recv(d.ctx))
	case TryRecv:
		return render(r.TryRecv())
	case RecvBatch:
		buf := make([]T, op.Len)
		n, err := r.RecvBatch(d.ctx, buf)
		if err != nil {
			return render(0, err)
		}
		values := make([]string, n)
		for i := range values {
			values[i] = render(buf[i], nil)
		}
		return fmt.Sprint(values)
	case Ready:
		return fired(r.Ready())
	case AwaitReady:
		sched.Wait(r.Ready())
	case Resubscribe:
		d.Receivers[op.New] = r.Resubscribe()
	case CloneReceiver:
		d.Receivers[op.New] = r.Clone()
	case CloseReceiver:
		r.Close()
	case Position:
		return strconv.FormatUint(r.Position()-d.origin, 10)
	case Len:
		return strconv.Itoa(r.Len())
	case IsClosed:
		return strconv.FormatBool(r.IsClosed())
	case SetLabel:
		r.SetLabel(label(op.Arg))
	case Done:
		return fired(r.Done())
	case Unsubscribe:
		r.Unsubscribe()
	case SkipToLast:
		return strconv.FormatUint(r.SkipToLast(op.Len), 10)
	default:
		return d.onCallbacks(r, op)
	}
	return ""
}

func wrap[T Message](n int) (v T) {
	switch p := any(&v).(type) {
	case *int:
		*p = n
	case **int:
		*p = new(n)
	}
	return v
}

// unwrap undoes wrap. A value that has been released gives -1, which is never sent.
func unwrap(v any) int {
	switch v := v.(type) {
	case *int:
		if v == nil {
			return -1
		}
		return *v
	case broadcast.Message[int, int]:
		return keyed(v.Key, v.Value)
	case broadcast.Message[int, *int]:
		return keyed(v.Key, unwrap(v.Value))
	}
	return v.(int)
}

func (d *receiving[T]) renderStats(st broadcast.Stats) string {
	return fmt.Sprint(st.Sent-d.origin, st.Missed, st.Receivers, st.Len, st.Cap)
}

func render[T any](v T, err error) string {
	if lag, ok := err.(*broadcast.LaggedError); ok {
		return fmt.Sprint("lagged ", lag.Missed)
	}
	switch err {
	case nil:
		return strconv.Itoa(unwrap(v))
	case broadcast.ErrClosed:
		return closed
	case broadcast.ErrEmpty:
		return empty
	case broadcast.ErrFull:
		return full
	case broadcast.ErrNoReceivers:
		return noReceivers
	case broadcast.ErrFuturePosition:
		return Refused
	case context.Canceled:
		return canceled
	}
	return err.Error()
}

func fired(c <-chan struct{}) string { return strconv.FormatBool(sched.Poll(c)) }
