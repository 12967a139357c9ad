package router

import (
	"context"
	"time"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// A producer is one call of WhileSubscribed.
//
// It hears of a key under the lock of the key's shard: after a receiver has joined, and before
// the last one leaves. So it misses no change, and while a call's context lives its key has a
// receiver. The same lock guards what it knows of that key, so its keys share no other.
type producer struct {
	all    *topics
	ctx    context.Context
	cancel context.CancelFunc
	f      func(ctx context.Context, key value.Ptr)
	shards []producerShard
	done   chan struct{}
	open   sched.Int64 // call groups that have yet to close, and one more until the end

	mu     sched.Mutex // guards the rest
	ended  bool
	member *chain.Member[producer]
	unhook func() bool
}

type producerShard struct {
	keys  index[production]
	group *callGroup // which the next call joins
	_     [cacheLine - 24]byte
}

// A callGroup is calls whose contexts have one parent. A context keeps a map of its children, with
// one lock, and that map never shrinks. So each shard has a parent of its own, and soon a new one.
type callGroup struct {
	ctx     context.Context
	cancel  context.CancelFunc
	begun   int
	running int // calls, and one more while the group is its shard's
}

const callsInGroup = 128

// A production is what a producer knows of a key that has a subscriber, or a call that has yet to
// return, or both.
type production struct {
	producer *producer
	key      key

	subscribed bool
	owed       bool               // a call is to begin
	restarts   int                // since the last new subscriber
	cancel     context.CancelFunc // not nil while a call runs
	stopTimer  *func() bool       // not nil while a restart is put off
}

// The delays before the second and later restarts.
const (
	minRestartDelay = 10 * time.Millisecond
	maxRestartDelay = time.Second
)

func (ts *topics) WhileSubscribed(ctx context.Context, f any) <-chan struct{} {
	p := &producer{all: ts, f: ts.keys.Producer(f), shards: make([]producerShard, len(ts.shards)), done: make(chan struct{})}
	if p.f == nil {
		panic("broadcast: WhileSubscribed with a nil function")
	}
	p.ctx, p.cancel = context.WithCancel(ctx)
	p.open.Store(1)
	p.mu.Lock()
	p.member = ts.producers.Add(p)
	p.unhook = sched.AfterFunc(ctx, p.end)
	p.mu.Unlock()
	if ts.closed() { // CloseWithError sets that and then looks for producers
		p.end()
	}
	for i := range ts.shards {
		s := &ts.shards[i]
		s.mu.Lock()
		for t := range s.topics.all {
			if t.receivers > 0 && !t.finished {
				p.start(t.key, false)
			}
		}
		for rt := range s.routes.all {
			if t := ts.topicOf(rt.key); t == nil || !t.finished {
				p.start(rt.key, false)
			}
		}
		s.mu.Unlock()
	}
	return p.done
}

// startProducers is called when k has a new subscriber or, with restart, when an inbox has
// outlasted its topic.
func (ts *topics) startProducers(k key, restart bool) {
	for p := range ts.producers.All {
		p.start(k, restart)
	}
}

// tellProducers calls change for each production of k.
func (ts *topics) tellProducers(k key, change func(*production)) {
	for p := range ts.producers.All {
		if pr := p.find(k); pr != nil {
			change(pr)
		}
	}
}

func (p *producer) shard(k key) *producerShard { return &p.shards[k.hash&uint64(len(p.shards)-1)] }

func (p *producer) find(k key) *production {
	return p.shard(k).keys.find(k.hash, func(pr *production) bool { return p.all.keys.Equal(pr.key.p, k.p) })
}

// over reports whether no more calls may begin.
func (p *producer) over() bool { return p.all.closed() || sched.Err(p.ctx) != nil }

func (p *producer) start(k key, restart bool) {
	if p.over() {
		return
	}
	pr := p.find(k)
	if pr == nil {
		pr = &production{producer: p, key: k}
		p.shard(k).keys.insert(k.hash, pr)
	}
	if !restart {
		pr.restarts = 0
		pr.dropTimer()
	} else if !pr.owed && pr.stopTimer == nil { // or steady closes would put the call off for ever
		pr.restarts++
	}
	pr.owed = pr.owed || restart || !pr.subscribed
	pr.subscribed = true
	pr.advance()
}

// cancelCall ends the context of the call, if one runs.
func (pr *production) cancelCall() {
	if pr.cancel != nil {
		sched.Step("cancel")
		pr.cancel()
	}
}

// suspend is called when the key is finished.
func (pr *production) suspend() {
	pr.owed = false
	pr.cancelCall()
}

// stop is called when the key is about to have no subscriber.
func (pr *production) stop() {
	pr.subscribed, pr.restarts = false, 0
	pr.suspend()
	pr.dropTimer()
	pr.advance()
}

func (pr *production) dropTimer() {
	if pr.stopTimer != nil {
		(*pr.stopTimer)()
		pr.stopTimer = nil
	}
}

// advance takes the next step, unless a call or a timer is under way and will do so.
func (pr *production) advance() {
	p := pr.producer
	switch {
	case pr.cancel != nil || pr.stopTimer != nil:
	case !pr.subscribed:
		p.shard(pr.key).keys.remove(pr.key.hash, pr)
	case !pr.owed || p.over():
	case pr.restarts <= 1:
		pr.call()
	default: // a call that closes its own topic would otherwise be repeated in a tight loop
		stop := new(func() bool)
		pr.stopTimer = stop
		*stop = sched.AfterDuration(min(minRestartDelay<<min(pr.restarts-2, 16), maxRestartDelay), func() {
			s := p.all.lock(pr.key.hash)
			defer s.mu.Unlock()
			if pr.stopTimer != stop {
				return
			}
			if pr.stopTimer = nil; pr.owed && !p.over() {
				pr.call()
			}
		})
	}
}

func (pr *production) call() {
	p := pr.producer
	g := p.joinGroup(p.shard(pr.key))
	ctx, cancel := context.WithCancel(g.ctx)
	pr.cancel, pr.owed = cancel, false
	sched.Go(func() {
		defer func() {
			if v := recover(); v != nil {
				panic(v) // with done still open, so that nobody exits first
			}
			s := p.all.lock(pr.key.hash)
			defer s.mu.Unlock()
			sched.Step("cancel")
			cancel()
			pr.cancel = nil
			pr.advance()
			p.leaveGroup(g)
		}()
		p.f(ctx, pr.key.p)
	})
}

func (p *producer) joinGroup(s *producerShard) *callGroup {
	if old := s.group; old == nil || old.begun == callsInGroup {
		p.open.Add(1)
		s.group = &callGroup{running: 1}
		s.group.ctx, s.group.cancel = context.WithCancel(p.ctx)
		p.leaveGroup(old)
	}
	s.group.begun++
	s.group.running++
	return s.group
}

// leaveGroup takes a group that may be nil.
func (p *producer) leaveGroup(g *callGroup) {
	if g == nil {
		return
	}
	if g.running--; g.running == 0 {
		g.cancel()
		p.closeOne()
	}
}

func (p *producer) closeOne() {
	if p.open.Add(-1) == 0 {
		sched.Close(p.done)
	}
}

// end is called when the context or the Topics has ended. The caller holds no shard's lock.
func (p *producer) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ended {
		return
	}
	p.ended = true
	p.unhook()
	sched.Step("cancel")
	p.cancel()
	p.all.producers.Remove(p.member)
	for i := range p.shards { // after the cancel, so that no group is made behind this walk
		s := &p.shards[i]
		p.all.shards[i].mu.Lock()
		for pr := range s.keys.all {
			pr.dropTimer()
		}
		p.leaveGroup(s.group)
		s.group = nil
		p.all.shards[i].mu.Unlock()
	}
	p.closeOne()
}
