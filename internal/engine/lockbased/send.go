package lockbased

import (
	"github.com/broadcast/broadcast/internal/engine"
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/value"
)

func (e *Engine) Send(write value.Writer, terms engine.Terms) (receivers int, next uint64, err error) {
	e.mu.Lock()
	err = e.refusal()
	if err == nil && terms&engine.Gated != 0 && e.room == 0 {
		err = e.findRoom()
	}
	if e.reserved && terms&engine.Ordered == 0 { // after findRoom, which lets go of mu
		err = errs.ErrReserved
	}
	if err != nil {
		e.mu.Unlock()
		return 0, 0, err
	}
	e.store(e.next, write)
	receivers, next = e.advance(1)
	return receivers, next, nil
}

// store stores the message at pos. The caller holds mu.
func (e *Engine) store(pos uint64, write value.Writer) {
	s := e.slot(pos)
	s.mu.Lock()
	s.next = pos + 1
	write(s.value())
	s.unread.Store(uint32(e.receivers + e.cloning))
	s.mu.Unlock()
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

func (e *Engine) SendBatch(values value.Ptr, n, kept int) (receivers int, next uint64, err error) {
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
	for i := n - 1; i >= n-kept; i-- {
		e.store(e.next+uint64(i), func(dst value.Ptr) { e.cfg.Type.Copy(dst, e.cfg.Type.Index(values, i)) })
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

func (e *Engine) Reserve(reserved bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.reserved = reserved
}
