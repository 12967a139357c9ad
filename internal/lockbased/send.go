package lockbased

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
)

// Reserve returns with the tail and the next slot locked, for Publish to unlock.
func (e *Engine) Reserve(gated bool) (v unsafe.Pointer, err error) {
	e.mu.Lock()
	err = e.refusal()
	if err == nil && gated && e.room == 0 {
		err = e.findRoom()
	}
	if err != nil {
		e.mu.Unlock()
		return nil, err
	}
	return e.lockSlot(e.next).value(), nil
}

// Publish never fails.
func (e *Engine) Publish(v unsafe.Pointer, _ bool) (receivers int, next uint64, err error) {
	slotOf(v).mu.Unlock()
	receivers, next = e.advance(1)
	return receivers, next, nil
}

// lockSlot locks the slot for a new message at pos. The caller holds mu.
func (e *Engine) lockSlot(pos uint64) *slot {
	s := e.slot(pos)
	s.mu.Lock()
	s.next = pos + 1
	s.unread.Store(uint32(e.receivers + e.cloning))
	return s
}

// findRoom sets room above zero, or returns why it cannot. It scans the
// cursors without mu, and takes it again to look at those who joined meanwhile.
func (e *Engine) findRoom() error {
	var scan roster.Scan
	for e.room == 0 {
		next := e.next
		e.mu.Unlock()
		full := e.roster.Room(&scan, e.cfg, next) == 0
		e.mu.Lock()
		if err := e.refusal(); err != nil {
			return err
		}
		if !full && scan.Reaches(roster.Clearance(e.cfg, e.next)) {
			e.room = e.roster.Room(&scan, e.cfg, e.next)
			full = e.room == 0
		}
		if full {
			return errs.ErrFull
		}
	}
	return nil
}

func (e *Engine) SendBatch(values unsafe.Pointer, n, kept int) (receivers int, next uint64, err error) {
	e.mu.Lock()
	if err = e.refusal(); err != nil || n == 0 {
		defer e.mu.Unlock()
		if err != nil {
			return 0, 0, err
		}
		return int(e.receivers), e.next, nil
	}
	if kept < n && e.cfg.Limited() {
		e.floor.Store(e.next + uint64(n-kept))
	}
	// Backwards, so that a receiver, which reads forwards and without mu, sees
	// none of the batch before all that it overwrites is gone.
	typ := &e.cfg.Type
	for i := n - 1; i >= n-kept; i-- {
		s := e.lockSlot(e.next + uint64(i))
		typ.Copy(s.value(), typ.Index(values, i))
		s.mu.Unlock()
	}
	receivers, next = e.advance(uint64(n))
	return receivers, next, nil
}

// advance completes a send of n messages, and releases mu.
func (e *Engine) advance(n uint64) (receivers int, next uint64) {
	e.next += n
	e.room -= min(e.room, n)
	receivers, next = int(e.receivers), e.next
	e.unlockAndWake(next - n)
	return receivers, next
}

func (e *Engine) Refusal() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.refusal()
}

func (e *Engine) refusal() error {
	switch {
	case e.closed:
		return errs.ErrClosed
	case e.receivers == 0 && !e.cfg.History:
		return errs.ErrNoReceivers
	}
	return nil
}
