package spec

import "fmt"

// A producer is one WhileSubscribed.
type producer struct {
	canceled bool
	calls    [MaxKeys]calls
	served   [MaxKeys]bool // the key has had its call since it last had no receiver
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

// produce does what the producers do by themselves.
func (t *Topics) produce() {
	for key := range MaxKeys {
		if t.receivers(key) == 0 {
			t.endCalls(key)
			continue
		}
		for _, p := range t.producers {
			switch {
			case p == nil:
			case t.hasEnded(p):
				p.calls[key].live = false
			case !p.served[key] && p.calls[key].running == 0:
				p.calls[key], p.served[key] = calls{p.calls[key].begun + 1, 1, true}, true
			}
		}
	}
}
