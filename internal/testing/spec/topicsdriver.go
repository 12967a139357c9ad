package spec

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
)

// A TopicsDriver performs Ops on a real Topics, one at a time, in a synctest bubble.
type TopicsDriver[T Message] struct {
	ts        *broadcast.Topics[int, T]
	onTopics  receiving[T]
	onInboxes receiving[broadcast.Message[int, T]]
	inboxes   [MaxHandles]*broadcast.Inbox[int, T] // of each receiver that has one
	producers [MaxProducers]*production
}

// NewTopicsDriver makes the Topics that a new specification describes.
func NewTopicsDriver[T Message](t *Topics) *TopicsDriver[T] {
	opts := options[T](t.fresh)
	if t.maxIdle != 0 {
		opts = append(opts, broadcast.WithMaxIdleTopics(t.maxIdle))
	}
	d := &TopicsDriver[T]{ts: broadcast.NewTopics[int, T](t.fresh.Cap, opts...)}
	d.onTopics.ctx, d.onTopics.cancel = context.WithCancel(context.Background())
	d.onInboxes.ctx, d.onInboxes.cancel = d.onTopics.ctx, d.onTopics.cancel
	return d
}

// Keys returns the keys in order, and Len.
func (d *TopicsDriver[T]) Keys() ([]int, int) { return slices.Sorted(d.ts.Keys()), d.ts.Len() }

// Stop ends the consumers and producers.
func (d *TopicsDriver[T]) Stop() {
	d.onTopics.Stop()
	d.onInboxes.Stop()
	for _, p := range d.producers {
		if p != nil {
			p.stop()
		}
	}
}

// Do performs op and renders its result as [Topics.Apply] does.
func (d *TopicsDriver[T]) Do(op Op) string {
	if op.Kind.On() == 'r' {
		return d.onReceiver(op)
	}
	ts, made := d.ts, &d.onTopics.Receivers
	switch op.Kind {
	case Send:
		return render(ts.Send(op.Key, wrap[T](op.Arg)))
	case TrySend:
		n, err := ts.TrySend(op.Key, wrap[T](op.Arg))
		if err == broadcast.ErrFull {
			return fullHaving + strconv.Itoa(n)
		}
		return render(n, err)
	case SendWait:
		return d.mayWait(func(ctx context.Context) (int, error) { return ts.SendWait(ctx, op.Key, wrap[T](op.Arg)) })
	case Flush:
		if result := d.mayWait(func(ctx context.Context) (int, error) { return 0, ts.Flush(ctx, keysIn(op.Len)...) }); result != "0" {
			return result
		}
	case Subscribe:
		made[op.New] = ts.Subscribe(op.Key)
	case SubscribeLast:
		made[op.New] = ts.SubscribeLast(op.Key, op.Arg)
	case SubscribeAt:
		r, err := ts.SubscribeAt(op.Key, uint64(op.Arg))
		if err != nil {
			return render(0, err)
		}
		made[op.New] = r
	case NewInbox:
		d.inboxes[op.New] = ts.NewInbox(op.Len)
		d.onInboxes.Receivers[op.New] = d.inboxes[op.New].Receiver
	case Stats:
		return d.onTopics.renderStats(ts.Stats(op.Key))
	case CloseWithError:
		ts.CloseTopic(op.Key, fmt.Errorf("cause %d", op.Arg))
	case Finish:
		ts.Finish(op.Key, fmt.Errorf("cause %d", op.Arg))
	case CloseAll:
		ts.CloseWithError(fmt.Errorf("cause %d", op.Arg))
	case Totals:
		return fmt.Sprint(ts.Totals())
	case Receivers:
		return renderReceivers(ts.Receivers())
	case CloseSender:
		ts.Close()
	case Cancel:
		d.onTopics.cancel()
	case Sleep:
		time.Sleep(time.Duration(op.Arg) * tick)
	case WhileSubscribed:
		p := newProduction(d.onTopics.ctx)
		p.done, d.producers[op.H] = ts.WhileSubscribed(p.ctx, p.call), p
	case CancelProducer:
		d.producers[op.H].cancel()
	case EndCall:
		d.producers[op.H].returns[op.Key] <- struct{}{}
	case Calls:
		return d.producers[op.H].String()
	}
	return ""
}

// mayWait makes call, and cancels it if it is still waiting when all is at rest.
func (d *TopicsDriver[T]) mayWait(call func(context.Context) (int, error)) string {
	ctx, cancel := context.WithCancel(d.onTopics.ctx)
	defer cancel()
	var n int
	var err error
	returned := make(chan struct{})
	go func() {
		defer close(returned)
		n, err = call(ctx)
	}()
	synctest.Wait()
	select {
	case <-returned:
		return render(n, err)
	default:
	}
	cancel()
	<-returned
	if err != context.Canceled {
		return fmt.Sprint("waits, and when cancelled gives ", err)
	}
	return waits + strconv.Itoa(n)
}

func (d *TopicsDriver[T]) onReceiver(op Op) string {
	in := d.inboxes[op.H]
	switch {
	case op.Kind == Resume:
		bookmark := d.onTopics.Receivers[op.H].Bookmark
		if in != nil {
			bookmark = d.onInboxes.Receivers[op.H].Bookmark
		}
		return d.onTopics.resume(op, bookmark(), func(b broadcast.Bookmark) (*broadcast.Receiver[T], error) { return d.ts.Resume(op.Key, b) })
	case in == nil:
		return d.onTopics.onReceiver(op)
	case op.Kind == Add:
		in.Add(keysIn(op.Len)...)
	case op.Kind == AddLast:
		in.AddLast(op.Arg)
	case op.Kind == Remove:
		in.Remove(keysIn(op.Len)...)
	case op.Kind == ForwardValues:
		startForward(d.onInboxes.ctx, d.onInboxes.callbacksOf(op.H), op, in.ForwardValues)
	case op.Kind == Match && op.Arg == 0:
		in.Match(nil)
	case op.Kind == Match:
		in.Match(func(key int, v T) bool { return matches(op.Arg, key, unwrap(v)) })
	default:
		if op.Kind.Makes() != 0 {
			d.inboxes[op.New] = in
		}
		return d.onInboxes.onReceiver(op)
	}
	return ""
}

func keysIn(set int) (keys []int) {
	for key := range MaxKeys {
		if set>>key&1 != 0 {
			keys = append(keys, key)
		}
	}
	return keys
}

// A production is a TopicsDriver's record of one WhileSubscribed.
type production struct {
	ctx     context.Context
	cancel  context.CancelFunc
	done    <-chan struct{}
	returns [MaxKeys]chan struct{}

	mu       sync.Mutex
	calls    [MaxKeys]calls
	contexts [MaxKeys]context.Context // of the latest calls
}

func newProduction(ctx context.Context) *production {
	p := new(production)
	p.ctx, p.cancel = context.WithCancel(ctx)
	for key := range p.returns {
		p.returns[key] = make(chan struct{})
	}
	return p
}

func (p *production) call(ctx context.Context, key int) {
	p.mu.Lock()
	p.calls[key].begun++
	p.calls[key].running++
	p.contexts[key] = ctx
	p.mu.Unlock()
	<-p.returns[key]
	p.mu.Lock()
	p.calls[key].running--
	p.mu.Unlock()
}

func (p *production) stop() {
	for _, c := range p.returns {
		close(c)
	}
}

func (p *production) String() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	for key := range p.calls {
		c := &p.calls[key]
		c.live = c.running > 0 && p.contexts[key].Err() == nil
	}
	return fmt.Sprint(p.calls, " ", fired(p.done))
}
