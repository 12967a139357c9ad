package peers

import (
	"context"
	"sync"

	"github.com/cskr/pubsub/v2"
	dustin "github.com/dustin/go-broadcast"
	"github.com/ethereum/go-ethereum/event"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/schema"
	"k8s.io/apimachinery/pkg/watch"

	"github.com/broadcast/broadcast/internal/workload"
)

// All returns every Go peer that receives one message at a time.
func All[T any]() []workload.Candidate[T] {
	return []workload.Candidate[T]{
		workload.ChanSelect[T](), workload.ChanRange[T](), CondRing[T](), CloseList[T](),
		{Name: "geth-feed", Open: func(n int) workload.Subject[T] { return &feed[T]{capacity: n} }},
		{Name: "k8s-watch", Open: func(n int) workload.Subject[T] {
			return watcher[T]{watch.NewLongQueueBroadcaster(n, watch.WaitIfChannelFull)}
		}},
		{Name: "cskr-pubsub", Open: func(n int) workload.Subject[T] { return topic[T]{pubsub.New[int, T](n)} }},
		{Name: "dustin-broadcast", Open: func(n int) workload.Subject[T] {
			return &submitter[T]{b: dustin.NewBroadcaster(n), capacity: n}
		}},
	}
}

type feed[T any] struct {
	feed     event.FeedOf[T]
	capacity int
	chans    []chan T
}

func (f *feed[T]) Send(v T) { f.feed.Send(v) }

func (f *feed[T]) Subscribe() workload.Loop[T] {
	ch := make(chan T, f.capacity)
	f.feed.Subscribe(ch)
	f.chans = append(f.chans, ch)
	return workload.RangeLoop(ch)
}

// Close drops the feed whole: it has no goroutine, and Send is synchronous.
func (f *feed[T]) Close() {
	for _, ch := range f.chans {
		close(ch)
	}
}

type watcher[T any] struct{ b *watch.Broadcaster }

// An object lets a T travel in a watch.Event.
type object[T any] struct{ value T }

func (*object[T]) GetObjectKind() schema.ObjectKind { return schema.EmptyObjectKind }
func (o *object[T]) DeepCopyObject() runtime.Object { return &object[T]{o.value} }

func (w watcher[T]) Send(v T) { w.b.Action(watch.Added, &object[T]{v}) }
func (w watcher[T]) Close()   { w.b.Shutdown() }

func (w watcher[T]) Subscribe() workload.Loop[T] {
	events, _ := w.b.Watch() // fails only after Shutdown
	return func(_ context.Context, s *workload.Sink[T]) {
		for e := range events.ResultChan() {
			s.Got(e.Object.(*object[T]).value)
		}
	}
}

type topic[T any] struct{ ps *pubsub.PubSub[int, T] }

var onlyTopic = []int{0}

func (t topic[T]) Send(v T)                    { t.ps.Pub(v, onlyTopic...) }
func (t topic[T]) Close()                      { t.ps.Shutdown() }
func (t topic[T]) Subscribe() workload.Loop[T] { return workload.RangeLoop(t.ps.Sub(onlyTopic...)) }

type submitter[T any] struct {
	b        dustin.Broadcaster
	capacity int
	loops    sync.WaitGroup
}

func (d *submitter[T]) Send(v T) { d.b.Submit(v) }

func (d *submitter[T]) Subscribe() workload.Loop[T] {
	ch := make(chan any, d.capacity)
	d.b.Register(ch)
	d.loops.Add(1)
	return func(_ context.Context, s *workload.Sink[T]) {
		defer d.loops.Done()
		for m := <-ch; m != nil; m = <-ch {
			s.Got(m.(T))
		}
	}
}

// Close sends nil as an end mark, since the library's Close drops what is queued.
func (d *submitter[T]) Close() {
	d.b.Submit(nil)
	d.loops.Wait()
	d.b.Close()
}
