package core

import (
	"context"
	"unsafe"

	"github.com/broadcast/broadcast/internal/chain"
	"github.com/broadcast/broadcast/internal/sched"
)

// A producer is one call of WhileSubscribed.
//
// It hears of a key under the lock of the key's shard: after the first receiver has
// joined, and before the last one leaves. So it misses no change, and while a call's
// context lives its key has a receiver.
type producer struct {
	all  *topics
	ctx  context.Context
	f    func(ctx context.Context, key unsafe.Pointer)
	done chan struct{}

	mu      sched.Mutex // guards the rest
	keys    shrinkingMap[any, *producedKey]
	running int
	ended   bool
	member  *chain.Member[producer]
	cancel  context.CancelFunc // of ctx, which is the caller's or Close's to end
	unhook  func() bool
}

// A producedKey has a receiver, or a call that has yet to return, or both.
type producedKey struct {
	key        unsafe.Pointer
	subscribed bool
	cancel     context.CancelFunc // not nil while a call runs
	again      bool               // it has had a new first receiver since that call began
}

func (ts *topics) WhileSubscribed(ctx context.Context, f any) <-chan struct{} {
	p := &producer{all: ts, f: ts.keys.Producer(f), done: make(chan struct{})}
	if p.f == nil {
		panic("broadcast: WhileSubscribed with a nil function")
	}
	p.ctx, p.cancel = context.WithCancel(ctx)
	p.mu.Lock()
	p.member = ts.producers.Add(p)
	p.unhook = sched.AfterFunc(ctx, p.end)
	p.mu.Unlock()
	if ts.closed.Load() { // Close sets that and then looks for producers
		p.end()
	}
	for i := range ts.shards {
		s := &ts.shards[i]
		s.mu.Lock()
		for t := range s.topics.all {
			if t.receivers > 0 {
				p.start(t.key.p)
			}
		}
		for ik := range s.inboxKeys.all {
			p.start(ik.key.p)
		}
		s.mu.Unlock()
	}
	return p.done
}

// startProducers is called when k has a receiver, and may have had none.
func (ts *topics) startProducers(k key) {
	for p := range ts.producers.All {
		p.start(k.p)
	}
}

// stopProducers is called when k is about to have no receiver.
func (ts *topics) stopProducers(k key) {
	for p := range ts.producers.All {
		p.stop(k.p)
	}
}

func (p *producer) start(key unsafe.Pointer) {
	id := p.all.keys.Comparable(key)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch k := p.keys.m[id]; {
	case p.over():
	case k == nil:
		k = &producedKey{key: key, subscribed: true}
		p.keys.set(id, k)
		p.call(id, k)
	case !k.subscribed:
		k.subscribed, k.again = true, true
	}
}

func (p *producer) stop(key unsafe.Pointer) {
	id := p.all.keys.Comparable(key)
	p.mu.Lock()
	defer p.mu.Unlock()
	switch k := p.keys.m[id]; {
	case k == nil:
	case k.cancel == nil:
		p.keys.delete(id)
	default:
		k.subscribed, k.again = false, false
		sched.Step("cancel")
		k.cancel()
	}
}

// over reports whether no more calls may begin. It needs the lock.
func (p *producer) over() bool { return p.ended || p.all.closed.Load() || sched.Err(p.ctx) != nil }

// call starts a call for k. It needs the lock.
func (p *producer) call(id any, k *producedKey) {
	ctx, cancel := context.WithCancel(p.ctx)
	k.cancel, k.again = cancel, false
	p.running++
	sched.Go(func() {
		defer func() {
			if v := recover(); v != nil {
				panic(v) // with done still open, so that nobody exits first
			}
			p.returned(id, k)
		}()
		p.f(ctx, k.key)
	})
}

func (p *producer) returned(id any, k *producedKey) {
	p.mu.Lock()
	defer p.mu.Unlock()
	sched.Step("cancel")
	k.cancel()
	k.cancel = nil
	p.running--
	switch {
	case k.again && !p.over():
		p.call(id, k)
	case !k.subscribed:
		p.keys.delete(id)
	}
	p.finish()
}

// end is called when the context or the Topics has ended.
func (p *producer) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.ended {
		return
	}
	p.ended, p.keys.m = true, nil
	p.unhook()
	p.all.producers.Remove(p.member)
	sched.Step("cancel")
	p.cancel()
	p.finish()
}

func (p *producer) finish() {
	if p.ended && p.running == 0 {
		sched.Close(p.done)
	}
}
