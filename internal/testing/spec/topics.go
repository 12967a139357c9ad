package spec

import (
	"fmt"
	"slices"
	"strconv"
)

// The keys of a Topics are below MaxKeys, and its producers below MaxProducers.
const (
	MaxKeys      = 4
	MaxProducers = 2
)

// Topics specifies broadcast.Topics, as a State for each topic and inbox. The
// contract leaves open when exactly an idle topic goes, so [Topics.Reconcile] must
// follow each call.
type Topics struct {
	fresh   State // a topic that begins now
	maxIdle int

	topics    [MaxKeys]*topic // the present life of each key, or nil
	inboxes   []*inbox
	handles   [MaxHandles]handle
	producers [MaxProducers]*producer
	calls     int // Ops so far
	sent      int // messages that somebody took
}

// A handle says where a receiver is.
type handle struct {
	channel *State
	key     int
	inbox   *inbox // nil for a topic's
}

// NewTopics returns a Topics whose topics begin as fresh, which has no Origin. A
// maxIdle of 0 is no limit.
func NewTopics(fresh State, maxIdle int) *Topics { return &Topics{fresh: fresh, maxIdle: maxIdle} }

// KeyOf returns the key that receiver h subscribed to.
func (t *Topics) KeyOf(h int) int { return t.handles[h].key }

// Apply performs op and returns its result. If that is Blocked, nothing has changed.
func (t *Topics) Apply(op Op) string {
	t.calls++
	defer t.settle()
	if op.Kind.On() == 'r' {
		return t.onReceiver(op)
	}
	switch op.Kind {
	case Send, TrySend, SendWait:
		return t.send(op)
	case Subscribe, SubscribeAt, SubscribeLast:
		return t.subscribe(op)
	case NewInbox:
		t.newInbox(op)
	case Stats:
		s := t.topicOrFresh(op.Key)
		return fmt.Sprint(s.sent, s.missed, t.receivers(op.Key), s.unread(), s.Cap)
	case Flush:
		return t.flush(op.Len)
	case Totals:
		return totals(t.sent, t.channels()...)
	case Receivers:
		return describe(t.channels()...)
	case Finish:
		t.finish(op)
	case CloseWithError:
		t.closeTopic(op)
	case CloseSender, CloseAll, Cancel, Sleep:
		if op.Kind == CloseAll {
			op.Kind = CloseWithError
		} else if op.Kind == Sleep {
			t.endDelays()
		}
		for _, s := range t.channels() {
			s.Apply(op)
		}
	default:
		return t.onProducer(op)
	}
	return ""
}

func (t *Topics) closeTopic(op Op) {
	if s := t.topics[op.Key]; s != nil {
		s.Apply(Op{Kind: CloseWithError, Arg: op.Arg})
		t.topics[op.Key] = nil
		t.restartCalls(op.Key)
	}
}

func (t *Topics) finish(op Op) {
	switch s := t.topicOrFresh(op.Key); {
	case !t.fresh.History:
		t.closeTopic(op)
	case s.ending == "":
		s.Apply(Op{Kind: CloseWithError, Arg: op.Arg})
		s.finished, t.topics[op.Key] = true, s
		t.use(s)
	}
}

func (t *Topics) finished(key int) bool { return t.topics[key] != nil && t.topics[key].finished }

// channels returns every State that can still be observed, once each.
func (t *Topics) channels() []*State {
	all := []*State{&t.fresh}
	for _, s := range t.topics {
		if s != nil {
			all = append(all, &s.State)
		}
	}
	for _, h := range t.handles {
		if h.channel != nil && !slices.Contains(all, h.channel) {
			all = append(all, h.channel)
		}
	}
	return all
}

// topicOrFresh returns the topic of key, or a new one that is not yet the key's.
func (t *Topics) topicOrFresh(key int) *topic {
	if s := t.topics[key]; s != nil {
		return s
	}
	return &topic{State: t.fresh}
}

// receivers counts those of key's topic, and the inboxes that have added it.
func (t *Topics) receivers(key int) (n int) {
	if s := t.topics[key]; s != nil {
		n = s.listening()
	}
	for _, in := range t.inboxes {
		n += in.keys >> key & 1
	}
	return n
}

func (t *Topics) subscribe(op Op) string {
	s := t.topicOrFresh(op.Key)
	result := s.Apply(op)
	if result != Refused {
		t.topics[op.Key], t.handles[op.New] = s, handle{channel: &s.State, key: op.Key}
		t.welcome(op.Key)
	}
	return result
}

func (t *Topics) onReceiver(op Op) string {
	h := t.handles[op.H]
	switch op.Kind {
	case Add, AddLast, Remove, Match:
		return t.want(h.inbox, op)
	case ForwardValues:
		if h.inbox == nil || h.inbox.own != op.H {
			return Blocked
		}
	case Resume:
		if s := t.topics[op.Key]; s == nil || &s.State != h.channel {
			return Refused
		}
	case Resubscribe:
		if h.inbox == nil {
			return t.subscribe(Op{Kind: Subscribe, New: op.New, Key: h.key})
		}
	}
	result := h.channel.Apply(op)
	if op.Kind.Makes() != 0 && result != Refused {
		t.handles[op.New] = h
		if op.Kind == Resume {
			t.welcome(op.Key)
		}
	}
	return result
}

func (t *Topics) send(op Op) string {
	s := t.topicOrFresh(op.Key)
	refusal := map[Kind]string{TrySend: fullHaving, SendWait: waits}[op.Kind]
	switch {
	case op.Kind == SendWait && t.fresh.canceled:
		return canceled
	case t.fresh.ending != "":
		return closed
	case s.finished:
		s.usedCall = t.calls // a finished key that senders still want is not the first to be evicted
		return closed
	case refusal != "" && !s.hasRoom(op.Arg):
		return refusal + "0"
	}
	reached, refused := s.listening(), false
	stored := s.Apply(Op{Kind: Send, Arg: op.Arg}) != noReceivers
	if stored {
		t.topics[op.Key] = s
		t.use(s)
	}
	for _, in := range t.inboxes {
		switch {
		case !in.wants(op.Key, op.Arg):
		case refusal != "" && !in.hasRoom(op.Arg):
			refused = true
		default:
			in.Apply(Op{Kind: Send, Arg: keyed(op.Key, op.Arg)})
			reached++
		}
	}
	if stored || reached > 0 {
		t.sent++
	}
	switch {
	case refused:
		return refusal + strconv.Itoa(reached)
	case !stored && reached == 0:
		return noReceivers
	}
	return strconv.Itoa(reached)
}

func (t *Topics) flush(keys int) string {
	if t.fresh.canceled {
		return canceled
	}
	for key, s := range t.topics {
		if s != nil && (keys == 0 || keys>>key&1 != 0) && s.flush(s.sent) == Blocked {
			return waits + "0"
		}
	}
	for _, in := range t.inboxes {
		if (keys == 0 || keys&in.keys != 0 || in.match != 0) && in.flush(in.sent) == Blocked {
			return waits + "0"
		}
	}
	return ""
}

// settle draws the consequences of receivers having come and gone.
func (t *Topics) settle() {
	for _, in := range t.inboxes {
		in.leaveIfVacant()
	}
	t.lapse()
	t.produce()
}
