package spec

import (
	"fmt"
	"strconv"
	"strings"
)

type receiver struct {
	place

	watched bool // by an AfterLag
	fired   int8 // AfterLag functions run

	awaited bool // by an AfterDone
	told    int8 // AfterDone functions run

	label, lost int32
	counted     int32 // no earlier position adds to lost

	consumed bool   // taken over by Consume
	inHand   bool   // its function has yet to return
	calls    string // what its functions were given
	err      string // why it ended
	out      output // of a Forward, whose message in hand is waiting for room
}

// A place is what a clone shares with its original.
type place struct {
	open   bool
	closed bool // rather than open or unsubscribed
	pos    int
	first  int // the oldest position it may read

	// Once it has left, it may read up to end.
	end  int
	rest [MaxCap]int32 // newest first
}

// done reports whether r is closed, and whatever took it over has ended.
func (r *receiver) done() bool { return r.closed && (!r.consumed || r.err != "") }

// allows reports whether the API permits a call on r.
func (r *receiver) allows(k Kind) bool {
	switch k {
	case Recv, TryRecv, RecvBatch, Ready, AwaitReady, SkipToLast, Consume, Forward, ForwardValues:
		return !r.consumed
	case Return:
		return r.inHand && !r.out.inUse
	case Take:
		return r.out.inUse
	case AfterLag:
		return !r.watched
	case AfterDone:
		return !r.awaited
	}
	return true
}

func (s *State) onReceiver(op Op) string {
	r := &s.receivers[op.H]
	idle := r.open && r.pos == s.sent && s.ending == ""
	switch op.Kind {
	case RecvBatch:
		if op.Len == 0 {
			return "[]"
		}
		var values []string
		for len(values) < op.Len && s.oldest(r) <= r.pos && r.pos < s.end(r) {
			values = append(values, s.recv(r))
		}
		if values != nil {
			return "[" + strings.Join(values, " ") + "]"
		}
		fallthrough
	case Recv:
		if idle {
			return Blocked
		}
		return s.recv(r)
	case TryRecv:
		return s.recv(r)
	case recvAt:
		if r.pos != op.Arg {
			return Blocked
		}
		return s.recv(r)
	case Ready:
		return strconv.FormatBool(!idle)
	case AwaitReady:
		if idle {
			return Blocked
		}
	case SkipToLast:
		from := r.pos
		r.pos = max(r.pos, s.oldest(r), s.end(r)-op.Len)
		return strconv.Itoa(r.pos - from)
	case Resubscribe:
		s.subscribe(op.New, s.sent)
	case Resume:
		if op.Len == 1 || r.pos+op.Arg > s.sent {
			return Refused
		}
		s.subscribe(op.New, r.pos+op.Arg)
	case CloneReceiver:
		s.receivers[op.New] = receiver{place: r.place, counted: r.counted}
	case CloseReceiver:
		r.place = place{pos: r.pos, closed: true}
	case Unsubscribe:
		if r.open {
			r.place = place{pos: r.pos, first: s.oldest(r), end: s.sent}
			for i, v := range s.held {
				r.rest[i] = int32(v)
			}
		}
	case Position:
		return strconv.Itoa(r.pos)
	case Len:
		return strconv.Itoa(max(0, s.end(r)-r.pos))
	case IsClosed:
		return strconv.FormatBool(!r.open || s.ending != "")
	case AfterLag:
		r.watched = true
	case StopLag:
		defer func() { r.watched = false }()
		return strconv.FormatBool(r.watched)
	case SetLabel:
		r.label = int32(op.Arg)
	case Done:
		return strconv.FormatBool(r.done())
	case AfterDone:
		r.awaited = true
	case StopDone:
		defer func() { r.awaited = false }()
		return strconv.FormatBool(r.awaited)
	case Consume:
		r.consumed = true
	case Return:
		r.inHand = false
	case Forward, ForwardValues:
		r.consumed, r.out = true, output{inUse: true, keyless: op.Kind == ForwardValues, cap: int8(op.Len), options: int8(op.Arg)}
	case Take:
		return r.take()
	case Callbacks:
		return fmt.Sprintf("%d %d %s%s done %t %s", r.fired, r.told, r.calls, r.out, r.err != "", r.err)
	}
	return ""
}

// oldest and end bound the positions that r can read.
func (s *State) oldest(r *receiver) int {
	if r.open {
		return max(s.overwritten(), r.first)
	}
	return r.first
}

func (s *State) end(r *receiver) int {
	if r.open {
		return s.sent
	}
	return r.end
}

func (s *State) recv(r *receiver) string {
	switch gap := s.oldest(r) - r.pos; {
	case gap > 0:
		r.pos += gap
		s.missed += gap
		return fmt.Sprint("lagged ", gap)
	case r.pos < s.end(r):
		if r.pos++; !r.open {
			return strconv.Itoa(int(r.rest[r.end-r.pos]))
		}
		return strconv.Itoa(s.held[s.sent-r.pos])
	case !r.open:
		return closed
	case s.ending != "":
		return s.ending
	}
	return empty
}

// settle does what AfterLag, AfterDone, Consume and Forward do by themselves.
func (s *State) settle() {
	s.countLosses()
	for i := range s.receivers {
		r := &s.receivers[i]
		if r.watched && r.open && r.pos < s.oldest(r) {
			r.watched = false
			r.fired++
		}
		if r.out.inUse && r.inHand && (s.canceled || r.closed) {
			r.inHand = false
			r.pos-- // the message was not handed on
		}
		for r.consumed && !r.inHand && r.err == "" && s.deliver(r) {
		}
		r.watched = r.watched && r.open
		if r.awaited && r.done() {
			r.awaited = false
			r.told++
		}
	}
}

// deliver is one turn of a consumer's loop. It reports false if r is idle.
func (s *State) deliver(r *receiver) bool {
	result, from := canceled, r.pos
	if !s.canceled {
		result = s.recv(r)
	}
	switch {
	case result == empty:
		return false
	case r.pos == from:
		r.place, r.err = place{pos: r.pos, closed: true}, result
	case r.out.inUse && strings.HasPrefix(result, "lagged"):
		r.out.lost += int32(r.pos - from)
	case r.out.inUse:
		v, _ := strconv.Atoi(result)
		s.forward(r, v)
	default:
		r.calls += result + ";"
		r.inHand = !strings.HasPrefix(result, "lagged")
	}
	return true
}
