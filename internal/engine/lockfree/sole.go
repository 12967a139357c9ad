package lockfree

import (
	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/value"
)

// The sole cursor
//
// Most topics and inboxes have one receiver at a time, which reads every message that it
// passes. Such a cursor clears each value once it has copied it, and the channel needs no
// releaser. This is the only write to a cell after its publication.
//
// It races with no reader, because of one invariant: the releaser has been started before a
// second cursor can read a value. Subscribe and Clone start the releaser and then choose a
// position. A sole cursor moves its position and then looks for a releaser. So either the
// newcomer begins past the value, or the sole cursor leaves the value alone.
//
// The releaser also starts when a sole cursor passes a value without clearing it, by a skip
// or by leaving.

// soleness is what a cursor knows of being the only one.
type soleness struct {
	now    bool // it has yet to see a releaser; the receiving goroutine's own
	joined bool // it was sole when it joined; never changes
}

// soleness returns that of a cursor that joins now.
func (e *Engine) soleness(releasing bool) soleness {
	sole := !releasing && e.releases()
	return soleness{sole, sole}
}

// clearIfSole follows the receive of v by a cursor that was sole.
func (c *Cursor) clearIfSole(v value.Ptr) {
	if r := c.e.releaser.Load(); r != nil {
		c.sole.now = false
		r.wake() // in place of the first report, for which c has no alarm
	} else {
		c.e.cfg.Type.Clear(v)
	}
}

// passedUnread follows a move that read nothing.
func (c *Cursor) passedUnread() {
	if c.sole.now {
		c.sole.now = false
		c.e.startReleaser().wake()
	}
}

// leftAt follows the leaving of c, when the next send was at next.
func (c *Cursor) leftAt(next uint64, unread *roster.Unread) {
	if c.sole.joined && (unread != roster.Nothing || c.progress.Position() < next) {
		c.e.startReleaser().wake()
	}
}
