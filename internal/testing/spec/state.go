package spec

import (
	"fmt"
	"strconv"
)

// A State is everything observable about a channel. It is a comparable value.
type State struct {
	Cap     int // a power of two
	History bool
	Origin  uint64 // positions in a State are relative to it

	MaxAge   int // in ticks, or 0; it needs History
	MaxBytes int // by the measure of size, or 0

	sent, missed int
	held         [MaxCap]int   // the last values sent, newest first
	sentAt       [MaxCap]int32 // their times
	now          int32
	ending       string // what drained receivers get; "" while open
	canceled     bool
	flushes      [maxClients]int // the goal of each client's Flush, plus one

	senders, weaks [MaxHandles]bool // which are open
	receivers      [MaxHandles]receiver
}

// New returns a channel with Sender 0 and no receiver.
func New(capacity int, history bool, origin uint64) State {
	return State{Cap: capacity, History: history, Origin: origin, senders: [MaxHandles]bool{true}}
}

// Step returns the state after op, and op's result.
func (s State) Step(op Op) (State, string) {
	result := s.Apply(op)
	return s, result
}

// Apply is Step in place.
func (s *State) Apply(op Op) string {
	defer s.settle()
	return s.apply(op)
}

func (s *State) apply(op Op) string {
	mayWait := op.Kind == SendWait || op.Kind == Flush || op.Kind == endFlush || op.Kind == Recv || op.Kind == RecvBatch && op.Len > 0
	switch {
	case op.Kind.On() == 'r' && !s.receivers[op.H].allows(op.Kind):
		return Blocked
	case mayWait && s.canceled:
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
	case Totals:
		return totals(s.sent, s)
	case Receivers:
		return describe(s)
	case Occupied:
		return strconv.FormatBool(s.listening() > 0)
	case AwaitOccupied:
		if s.listening() == 0 {
			return Blocked
		}
	case MaxBacklog:
		return strconv.Itoa(s.backlog())
	case SenderClosed:
		return strconv.FormatBool(!open)
	case Flush:
		return s.flush(s.sent)
	case beginFlush:
		s.flushes[op.Arg] = s.sent + 1
	case endFlush:
		goal := s.flushes[op.Arg] - 1
		if s.flushes[op.Arg] = 0; goal < 0 {
			return Blocked
		}
		return s.flush(goal)
	case Sleep:
		s.now += int32(op.Arg)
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
	case op.Kind == TrySend && !s.hasRoom(op.Arg):
		return full
	case op.Kind == SendWait && !s.hasRoom(op.Arg):
		return Blocked
	case op.Kind != SendBatch:
		op.Len = 1
	}
	for i := range op.Len {
		copy(s.held[1:s.Cap], s.held[:])
		copy(s.sentAt[1:s.Cap], s.sentAt[:])
		s.held[0], s.sentAt[0] = op.Arg+i, s.now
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

func (s *State) flush(goal int) string {
	for _, r := range s.receivers {
		if r.open && (r.pos < goal || r.inHand && r.pos == goal) {
			return Blocked
		}
	}
	return ""
}

func (s *State) backlog() (n int) {
	for _, r := range s.receivers {
		if r.open {
			n = max(n, s.sent-r.pos)
		}
	}
	return n
}

func (s *State) subscribe(h, pos int) {
	s.receivers[h] = receiver{place: place{open: true, pos: pos, first: s.kept()}}
}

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
