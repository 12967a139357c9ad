package spec

import "fmt"

// A producer is one WhileSubscribed.
type producer struct {
	canceled bool
	calls    [MaxKeys]calls
	served   [MaxKeys]bool // the key has had its call since it last had no receiver
	restarts [MaxKeys]restarts
}

// restarts are the calls that an inbox was owed for outlasting its key's topic, since the key's
// last new subscriber. Each but the first is put off, by a tick at most.
type restarts struct {
	count          int
	delayed, isDue bool
}

// calls are those of a producer for one key.
type calls struct {
	begun, running int
	live           bool // one is running, and its context has not ended
}

func (t *Topics) onProducer(op Op) string {
	p := t.producers[op.H]
	if (p == nil) != (op.Kind == WhileSubscribed) {
		return Blocked
	}
	switch op.Kind {
	case WhileSubscribed:
		t.producers[op.H] = new(producer)
	case CancelProducer:
		p.canceled = true
	case EndCall:
		c := &p.calls[op.Key]
		if c.running == 0 {
			return Blocked
		}
		c.running, c.live = 0, false
	case Calls:
		done := t.hasEnded(p)
		for _, c := range p.calls {
			done = done && c.running == 0
		}
		return fmt.Sprint(p.calls, done)
	}
	return ""
}

func (t *Topics) hasEnded(p *producer) bool {
	return p.canceled || t.fresh.canceled || t.fresh.ending != ""
}

// endCalls ends the contexts of the calls for key.
func (t *Topics) endCalls(key int) {
	for _, p := range t.producers {
		if p != nil {
			p.calls[key].live, p.served[key] = false, false
		}
	}
}

// restartCalls follows the closing of key's topic.
func (t *Topics) restartCalls(key int) {
	for _, p := range t.producers {
		if p != nil && p.served[key] && !p.restarts[key].delayed {
			p.restarts[key].count++
		}
	}
	t.endCalls(key)
}

// welcome follows the coming of a subscriber to key.
func (t *Topics) welcome(key int) {
	if !t.finished(key) {
		t.forgetRestarts(key)
	}
}

func (t *Topics) forgetRestarts(key int) {
	for _, p := range t.producers {
		if p != nil {
			p.restarts[key] = restarts{}
		}
	}
}

// endDelays follows a Sleep.
func (t *Topics) endDelays() {
	for _, p := range t.producers {
		for key := 0; p != nil && key < MaxKeys; key++ {
			r := &p.restarts[key]
			r.delayed, r.isDue = false, r.delayed && !p.served[key]
		}
	}
}

// produce does what the producers do by themselves.
func (t *Topics) produce() {
	for key := range MaxKeys {
		if t.receivers(key) == 0 {
			t.endCalls(key)
			t.forgetRestarts(key)
			continue
		}
		for _, p := range t.producers {
			switch {
			case p == nil:
			case t.hasEnded(p) || t.finished(key):
				p.calls[key].live, p.served[key] = false, true
			case p.served[key] || p.calls[key].running > 0:
			case p.restarts[key].count > 1 && !p.restarts[key].isDue:
				p.restarts[key].delayed = true
			default:
				p.restarts[key].isDue = false
				p.calls[key], p.served[key] = calls{p.calls[key].begun + 1, 1, true}, true
			}
		}
	}
}
