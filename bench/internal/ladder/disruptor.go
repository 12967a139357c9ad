package ladder

// Disruptor is a ring in the style of the LMAX Disruptor: one producer, and a
// fixed set of consumers that each see every value. The slowest gates the producer.
type Disruptor struct {
	ring      []uint64
	Consumers []Consumer
	published index

	next, limit uint64 // the producer's; limit caches the slowest consumer plus the capacity
	_           pad
}

// A Consumer is one reader of a Disruptor.
type Consumer struct {
	d         *Disruptor
	pos, seen uint64
	released  index
}

// NewDisruptor returns an empty ring with at least one consumer.
func NewDisruptor(capacity, consumers int) *Disruptor {
	d := &Disruptor{ring: make([]uint64, capacity), Consumers: make([]Consumer, consumers)}
	for i := range d.Consumers {
		d.Consumers[i].d = d
	}
	return d
}

// Push waits for room and appends v.
func (d *Disruptor) Push(v uint64) {
	size := uint64(len(d.ring))
	for d.next == d.limit {
		slowest := d.next
		for c := range d.Consumers {
			slowest = min(slowest, d.Consumers[c].released.Load())
		}
		if d.limit = slowest + size; d.next == d.limit {
			backOff()
		}
	}
	d.ring[d.next&(size-1)] = v
	d.next++
	d.published.Store(d.next)
}

// Pop waits for c's next value. Like the Disruptor's batch processor, it
// releases slots once for each run of values that it finds published.
func (c *Consumer) Pop() uint64 {
	for c.pos == c.seen {
		if c.seen = c.d.published.Load(); c.pos == c.seen {
			backOff()
		}
	}
	v := c.d.ring[c.pos&uint64(len(c.d.ring)-1)]
	if c.pos++; c.pos == c.seen {
		c.released.Store(c.pos)
	}
	return v
}
