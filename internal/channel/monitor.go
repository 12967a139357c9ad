package channel

import (
	"path"
	"runtime"
	"strconv"
	"strings"

	"github.com/broadcast/broadcast/internal/roster"
	"github.com/broadcast/broadcast/internal/untyped"
)

func (ch *Channel) Len() int {
	next := ch.engine.Sent()
	return int(min(ch.engine.Roster().Backlog(next, roster.Needed), next-ch.engine.Oldest(next)))
}

func (ch *Channel) MaxBacklog() uint64 {
	return ch.engine.Roster().Backlog(ch.engine.Sent(), roster.Received)
}

func (ch *Channel) Stats() untyped.Stats {
	return untyped.Stats{
		Missed:    ch.missed.Load(),
		Sent:      ch.engine.Sent(),
		Receivers: ch.ReceiverCount(),
		Len:       ch.Len(),
		Cap:       ch.Cap(),
	}
}

func (ch *Channel) Totals() untyped.Totals {
	t := Tally(ch)
	t.Sent, t.Lost = ch.Accepted(), ch.engine.Roster().Lost.Load()
	return t
}

// Accepted returns the number of messages that have been sent.
func (ch *Channel) Accepted() uint64 { return ch.engine.Sent() - ch.config().Origin }

// Tally returns the Receivers and MaxBacklog of m. It also counts the latest losses of the
// open receivers, so the caller reads the sum of those afterwards.
func Tally(m untyped.Monitored) (t untyped.Totals) {
	for r := range m.Receivers {
		t.Receivers++
		t.MaxBacklog = max(t.MaxBacklog, r.Backlog)
	}
	return t
}

func (ch *Channel) Receivers(yield func(untyped.ReceiverInfo) bool) {
	next, oldest := ch.span()
	for p := range ch.engine.Roster().All { // which finds p open after oldest was read
		ch.engine.Roster().CountLoss(p, oldest)
		if !yield(untyped.ReceiverInfo{Label: p.Label(), Backlog: next - min(p.Position(), next), Lost: p.Lost()}) {
			return
		}
	}
}

// span returns the position of the next send, and one before which no message can be read.
func (ch *Channel) span() (next, oldest uint64) {
	if l := ch.limits; l != nil { // a discard raises the oldest position before it empties the slots
		l.mu.Lock()
		defer l.mu.Unlock()
	}
	next = ch.engine.Sent()
	return next, ch.engine.Oldest(next)
}

func (r *Receiver) SetLabel(label string) { r.progress().SetLabel(label) }

// callerLabel returns the place of the innermost call from outside the library.
func callerLabel() string {
	var pcs [16]uintptr
	frames := runtime.CallersFrames(pcs[:runtime.Callers(1, pcs[:])])
	frame, more := frames.Next()
	module := frame.Function[:strings.LastIndex(frame.Function, "/internal/")]
	for more && inLibrary(strings.TrimPrefix(frame.Function, module)) {
		frame, more = frames.Next()
	}
	return path.Base(frame.File) + ":" + strconv.Itoa(frame.Line)
}

// inLibrary takes the name of a function, less the path of this module.
func inLibrary(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "/internal/channel.") || strings.HasPrefix(name, "/internal/router.")
}
