//go:build !broadcast_lockbased

package broadcast

import "math"

// Backpressure follows the LMAX Disruptor: the slowest cursor gates the sender,
// and one scan of the cursors pays for many sends. The result of the scan rides
// in the tail as state.room, which each send counts down and each join corrects.

// roomBehind returns how many sends from position next on spare the message at
// pos, as far as state.room can count.
func (e *engine[T]) roomBehind(next, pos uint64) uint16 {
	unread := next - min(pos, next)
	return uint16(min(e.Cap-min(unread, e.Cap), math.MaxUint16))
}

// room returns how many sends from position next on overwrite nothing unread.
// If none, it also returns a cursor that is in the way.
func (e *engine[T]) room(next uint64) (uint16, *cursor[T]) {
	// Resuming at the last obstacle makes it O(1) to find the ring still full,
	// and O(n), not O(n²), to wait for n cursors in turn.
	if _, gate := e.scan(e.roster.gate.Load(), next); gate != nil {
		return 0, gate
	}
	return e.scan(e.roster.head.Load(), next)
}

// scan is room for the cursors from l on.
func (e *engine[T]) scan(l *link[T], next uint64) (room uint16, gate *cursor[T]) {
	room = e.roomBehind(next, next)
	for ; l != nil; l = l.next.Load() {
		if r := e.roomBehind(next, l.cursor.needs()); r < room && !l.cursor.Closed() {
			if room = r; room == 0 {
				e.roster.gate.Store(l)
				return 0, l.cursor
			}
		}
	}
	if e.roster.gate.Load() != nil {
		e.roster.gate.Store(nil)
	}
	return room, nil
}

// AwaitRoom reports whether the ring is full. If so, Room fires when the cursor
// that is in the way moves; the caller of a cursor's Close fires it too.
func (e *engine[T]) AwaitRoom() bool {
	next := e.Sent()
	_, gate := e.room(next)
	if gate == nil {
		return false
	}
	gate.gating.Store(true) // and then look again; see moveTo
	return e.roomBehind(next, gate.needs()) == 0
}

// ungate wakes the senders that wait for c. It clears the flag first: a sender
// whose flag it wipes out is then one that it wakes.
func (c *cursor[T]) ungate() {
	c.gating.Store(false)
	c.e.Room.Fire()
}
