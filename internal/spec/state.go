package spec

import (
	"fmt"
	"strconv"
	"strings"
)

// A State is everything observable about a channel. It is a comparable value.
type State struct {
	Cap     int // a power of two
	History bool
	Origin  uint64 // positions in a State are relative to it

	sent, missed int
	held         [MaxCap]int // the last values sent, newest first
	ending       string      // what drained receivers get; "" while open
	canceled     bool

	senders, weaks [MaxHandles]bool // which are open
	receivers      [MaxHandles]receiver
}

type receiver struct {
	open  bool
	pos   int
	first int // the oldest position it may read
}

// New returns a channel with Sender 0 and no receiver.
func New(capacity int, history bool, origin uint64) State {
	return State{Cap: capacity, History: history, Origin: origin, senders: [MaxHandles]bool{true}}
}

// Step returns the state after op, and op's result.
func (s State) Step(op Op) (State, string) {
	result := s.apply(op)
	return s, result
}

func (s *State) apply(op Op) string {
	waits := op.Kind == SendWait || op.Kind == Recv || op.Kind == RecvBatch && op.Len > 0
	switch {
	case waits && s.canceled:
		return canceled
	case op.Kind.On() == 's':
		return s.onSender(op)
	case op.Kind.On() == 'w':
		return s.onWeak(op)
	}
	return s.onReceiver(op)
}

func (s *State) onSender(op Op) string {
	open := s.senders[op.H]
	switch op.Kind {
	case Send, TrySend, SendWait, SendBatch:
		return s.send(op)
	case Subscribe:
		s.subscribe(op.New, s.sent)
	case SubscribeAt:
		if op.Arg > s.sent {
			return Refused
		}
		s.subscribe(op.New, op.Arg)
	case SubscribeLast:
		s.subscribe(op.New, max(s.sent-op.Arg, s.kept()))
	case CloneSender:
		s.senders[op.New] = open
	case Downgrade:
		s.weaks[op.New] = open
	case CloseSender:
		if s.senders[op.H] = false; open && count(s.senders) == 0 {
			s.ending = closed
		}
	case CloseWithError:
		if open {
			s.senders, s.ending = [MaxHandles]bool{}, fmt.Sprint("broadcast: closed: cause ", op.Arg)
		}
	case ReceiverCount:
		return strconv.Itoa(s.listening())
	case StrongCount:
		return strconv.Itoa(count(s.senders))
	case Vacant:
		return strconv.FormatBool(s.listening() == 0)
	case AwaitVacant:
		if s.listening() > 0 {
			return Blocked
		}
	case Stats:
		return fmt.Sprint(s.sent, s.missed, s.listening(), s.unread(), s.Cap)
	case Cancel:
		s.canceled = true
	}
	return ""
}

func (s *State) send(op Op) string {
	switch {
	case !s.senders[op.H]:
		return closed
	case s.listening() == 0 && !s.History:
		return noReceivers
	case op.Kind == TrySend && s.unread() == s.Cap:
		return full
	case op.Kind == SendWait && s.unread() == s.Cap:
		return Blocked
	case op.Kind != SendBatch:
		op.Len = 1
	}
	for i := range op.Len {
		copy(s.held[1:s.Cap], s.held[:])
		s.held[0] = op.Arg + i
		s.sent++
	}
	return strconv.Itoa(s.listening())
}

func (s *State) onWeak(op Op) string {
	switch op.Kind {
	case Upgrade:
		if !s.weaks[op.H] || s.ending != "" {
			return Refused
		}
		s.senders[op.New] = true
	case CloneWeak:
		s.weaks[op.New] = s.weaks[op.H]
	case CloseWeak:
		s.weaks[op.H] = false
	case WeakCount:
		return strconv.Itoa(count(s.weaks))
	}
	return ""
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
		for len(values) < op.Len && s.readable(r) {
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
	case Resubscribe:
		s.subscribe(op.New, s.sent)
	case CloneReceiver:
		s.receivers[op.New] = *r
	case CloseReceiver:
		r.open = false
	case Position:
		return strconv.Itoa(r.pos)
	case Len:
		if !r.open {
			return "0"
		}
		return strconv.Itoa(s.sent - r.pos)
	case IsClosed:
		return strconv.FormatBool(!r.open || s.ending != "")
	}
	return ""
}

func (s *State) recv(r *receiver) string {
	switch gap := s.oldest(r) - r.pos; {
	case !r.open:
		return closed
	case gap > 0:
		r.pos += gap
		s.missed += gap
		return fmt.Sprint("lagged ", gap)
	case r.pos < s.sent:
		r.pos++
		return strconv.Itoa(s.held[s.sent-r.pos])
	case s.ending != "":
		return s.ending
	}
	return empty
}

func (s *State) oldest(r *receiver) int { return max(s.sent-s.Cap, r.first) }

func (s *State) readable(r *receiver) bool { return r.open && s.oldest(r) <= r.pos && r.pos < s.sent }

func (s *State) kept() int {
	if s.History {
		return max(0, s.sent-s.Cap)
	}
	return s.sent
}

func (s *State) subscribe(h, pos int) { s.receivers[h] = receiver{true, pos, s.kept()} }

func (s *State) listening() (n int) {
	for _, r := range s.receivers {
		if r.open {
			n++
		}
	}
	return n
}

// unread counts the held messages that some open receiver has yet to read.
func (s *State) unread() (n int) {
	for _, r := range s.receivers {
		if r.open {
			n = max(n, s.sent-max(r.pos, s.oldest(&r)))
		}
	}
	return n
}

func count(open [MaxHandles]bool) (n int) {
	for _, o := range open {
		if o {
			n++
		}
	}
	return n
}
