package scenario

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

// ChanLoop is the row of the plain loop that Forward replaces.
const ChanLoop = "a loop of chan sends"

const (
	fewChans     = 3
	feedChans    = 1000
	feedCapacity = 64
)

// A feed delivers into chans that its subscribers made.
type feed struct {
	attach      func(context.Context, chan<- string)
	send        func(string)
	end         func() // closes each chan after its last message
	synchronous bool   // a message is in every chan when send returns
}

func forwardFeed(capacity int) feed {
	return feedFrom(broadcast.New[string](capacity))
}

func feedFrom(tx *broadcast.Sender[string]) feed {
	return feed{
		attach: func(ctx context.Context, c chan<- string) {
			tx.Subscribe().Forward(ctx, c, broadcast.ForwardOptions{Close: true})
		},
		send: func(v string) { tx.Send(v) },
		end:  func() { tx.Close() },
	}
}

// goroutineFeed is what a user writes in place of Forward.
func goroutineFeed(capacity int) feed {
	tx := broadcast.New[string](capacity)
	f := feedFrom(tx)
	f.attach = func(ctx context.Context, c chan<- string) { go pump(ctx, tx.Subscribe(), c) }
	return f
}

func pump(ctx context.Context, rx *broadcast.Receiver[string], c chan<- string) {
	defer close(c)
	defer rx.Close()
	for {
		v, err := rx.Recv(ctx)
		if err != nil {
			return
		}
		select {
		case c <- v: // cheaper than the select below
			continue
		default:
		}
		select {
		case c <- v:
		case <-ctx.Done():
			return
		}
	}
}

// flushedFeed drops the errors: a failed send shows in what the chans hold.
func flushedFeed(capacity int) feed {
	tx := broadcast.New[string](capacity)
	f := feedFrom(tx)
	f.synchronous = true
	f.send = func(v string) {
		tx.SendWait(context.Background(), v)
		tx.Flush(context.Background())
	}
	return f
}

func loopFeed(int) feed {
	var mu sync.Mutex
	var chans []chan<- string
	return feed{
		synchronous: true,
		attach:      func(_ context.Context, c chan<- string) { chans = append(chans, c) },
		send: func(v string) {
			mu.Lock()
			defer mu.Unlock()
			for _, c := range chans {
				c <- v
			}
		},
		end: func() {
			for _, c := range chans {
				close(c)
			}
		},
	}
}

func (p *planner) planForward() {
	feeds := []struct {
		row  string
		open func(capacity int) feed
	}{{"Forward", forwardFeed}, {"a goroutine each", goroutineFeed}, {"Forward, SendWait + Flush", flushedFeed}, {ChanLoop, loopFeed}}
	for _, w := range []workload.Workload{workload.Lockstep(fewChans), streamTo(fewChans), workload.Lockstep(feedChans), streamTo(feedChans)} {
		for _, f := range feeds {
			planWorkload(p, "forward", w.WithCapacity(feedCapacity), workload.String, workload.Candidate[string]{
				Name: f.row, Open: func(capacity int) subject { return readFeed{f.open(capacity), capacity} },
			})
		}
	}
	for _, f := range feeds {
		p.add("forward", fmt.Sprint("polled/", feedChans), f.row, func(ctx context.Context) (workload.Result, error) {
			return f.open(feedCapacity).poll(ctx, p.d)
		})
	}
}

// A readFeed is a feed with a goroutine that ranges over each chan.
type readFeed struct {
	feed
	capacity int
}

func (f readFeed) Send(v string) { f.send(v) }
func (f readFeed) Close()        { f.end() }

func (f readFeed) Subscribe() workload.Loop[string] {
	ctx, cancel := context.WithCancel(context.Background())
	c := make(chan string, f.capacity)
	f.attach(ctx, c)
	return func(ctx context.Context, s *workload.Sink[string]) {
		defer cancel()
		workload.RangeLoop(c)(ctx, s)
	}
}

// poll measures the feed alone, with no reader to wake: after each send, the
// sender takes the message out of every chan. If the feed is synchronous it does
// that off the clock.
func (f feed) poll(ctx context.Context, d time.Duration) (res workload.Result, err error) {
	chans := make([]chan string, feedChans)
	for i := range chans {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		chans[i] = make(chan string, feedCapacity)
		f.attach(ctx, chans[i])
	}
	defer f.end()
	for i := 0; res.Sent == 0 || res.Wall < d; i++ {
		start := time.Now()
		f.send(word(i))
		took := time.Since(start)
		for _, c := range chans {
			if f.synchronous && len(c) == 0 || <-c != word(i) {
				return res, fmt.Errorf("a chan lacks message %d", i)
			}
		}
		if !f.synchronous {
			took = time.Since(start)
		}
		if i >= feedCapacity { // every slot has been used
			res.Wall += took
			res.Sent++
			res.Delivered += feedChans
		}
	}
	return res, nil
}
