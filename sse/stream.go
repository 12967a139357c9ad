package sse

import (
	"errors"
	"strconv"
	"time"

	"github.com/broadcast/broadcast"
)

// A subscription is the part of a receiver that has no type.
type subscription interface {
	Bookmark() broadcast.Bookmark
	Close()
}

// A stream decides which events and ids a client gets, for both Serve and Detach.
// Its methods only encode, and its driver says when to flush. Each method calls the
// caller's functions before it encodes anything, so a panic leaves no half event.
type stream struct {
	rx        subscription
	out       encoder
	at        broadcast.Bookmark // of rx, after the last message or gap
	idBehind  bool               // messages were left out since the last id
	ownIDs    bool               // see WithID
	heartbeat time.Duration
	onMissed  func(uint64) []Event
	onEnd     func(error) (Event, bool)
}

// startStream sends the reconnection delay, the first events and the current id. With
// that id, a client that loses the connection before its first message still resumes.
// A failure is left in the stream's encoder.
func startStream(to sink, rx subscription, cfg *config) stream {
	s := stream{
		rx: rx, out: encoder{to: to}, at: rx.Bookmark(), ownIDs: cfg.id != nil,
		heartbeat: cfg.heartbeat, onMissed: cfg.missed, onEnd: cfg.end,
	}
	s.out.retry(cfg.pickRetry())
	s.group(cfg.first)
	cfg.first = nil // or a stream would keep its snapshot alive
	s.out.flush()
	return s
}

func (s *stream) message(m message) {
	s.at = s.rx.Bookmark()
	if !m.kept {
		s.idBehind = true
		return
	}
	if m.id != "" {
		s.out.ownID(m.id)
	}
	s.bookmark()
	s.out.event(m.Event)
}

func (s *stream) gap(missed uint64) {
	var events []Event
	if s.onMissed != nil {
		events = s.onMissed(missed)
	} else {
		events = []Event{{Type: "missed", Data: strconv.FormatUint(missed, 10)}}
	}
	s.at = s.rx.Bookmark() // only now, since onMissed may skip
	s.group(events)
}

// group encodes events that are to be resumed whole, so only the last has the id.
func (s *stream) group(events []Event) {
	if len(events) == 0 {
		s.bookmark()
		s.out.text("\n") // which makes the id count; with no data there is no event
		return
	}
	for i, e := range events {
		if i == len(events)-1 {
			s.bookmark()
		}
		s.out.event(e)
	}
}

// bookmark encodes the id of the stream's place, unless the ids are the application's.
func (s *stream) bookmark() {
	if s.idBehind = false; !s.ownIDs {
		s.out.bookmark(s.at)
	}
}

// untilHeartbeat returns how much longer the stream may stay silent.
func (s *stream) untilHeartbeat() time.Duration { return s.heartbeat - time.Since(s.out.sent) }

// beat encodes a heartbeat, if one is due.
func (s *stream) beat() {
	if s.untilHeartbeat() > 0 {
		return
	}
	s.out.text(": heartbeat\n")
	if s.idBehind {
		s.bookmark()
	}
	s.out.text("\n")
}

// end encodes the last event, if any, for the error that ended the receiver. It
// returns what to report to the caller.
func (s *stream) end(err error) error {
	if s.onEnd != nil && errors.Is(err, broadcast.ErrClosed) {
		if e, ok := s.onEnd(err); ok {
			s.bookmark()
			s.out.event(e)
		}
	}
	if err == broadcast.ErrClosed {
		return nil
	}
	return err
}
