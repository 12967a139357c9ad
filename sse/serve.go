package sse

import (
	"context"
	"errors"
	"net/http"

	"github.com/broadcast/broadcast"
)

// An Event is what a browser's EventSource dispatches. Both fields may hold any
// text, and neither can add a field or an event to the stream.
type Event struct {
	// Type names the listener that gets the event. Empty means "message". The
	// format has no way to carry a CR or an LF here, so each arrives as a space.
	Type string

	// Data arrives whole, with CR and CRLF as LF. It may be empty. Bytes that are
	// not UTF-8 are sent as they are, and a browser shows them as U+FFFD.
	Data string
}

// A Receiver is what [Serve] needs of a subscription. A [broadcast.Receiver] is
// one, and so are an inbox and a receiver of package cluster.
type Receiver[T any] interface {
	RecvBatch(ctx context.Context, buf []T) (n int, err error)
	TryRecv() (T, error)
	Bookmark() broadcast.Bookmark
	Close()
}

// Serve streams rx to the client until the client leaves or the broadcast ends,
// and closes rx. It returns nil for those two ends. Otherwise it returns the
// reason: the error of a close that had a cause, a failed write, the deadline of
// r's context, or, for a client that has stopped reading, an error that matches
// [os.ErrDeadlineExceeded].
//
// The headers, a reconnection delay of one to five seconds and the current id go
// out at once. Serve then calls event for each message as it receives it, on the
// calling goroutine. Each event has the id that resumes right after it. Messages
// that rx could not deliver become an event of type "missed", whose data is their
// count. Messages that come close together share a write; a lone one is not held back.
//
// Serve replaces the server's WriteTimeout by [WithWriteTimeout]. It answers HEAD
// with the headers alone. If w cannot flush, or an argument is invalid, it answers
// 500 with the reason, and returns that.
func Serve[T any](w http.ResponseWriter, r *http.Request, rx Receiver[T], event func(T) Event, opts ...Option) error {
	if rx == nil {
		return refuse(w, errNilReceiver)
	}
	defer rx.Close()
	if event == nil {
		return refuse(w, errNilEvent)
	}
	return serve(w, r, &typedSource[T]{Receiver: rx, event: event}, opts)
}

var (
	errNilReceiver = errors.New("sse: nil Receiver")
	errNilEvent    = errors.New("sse: nil event function")
)

// A source is a Receiver without its type. A wait or a poll that returns nil holds
// a message, and take must follow.
type source interface {
	wait(ctx context.Context) error
	poll() error
	take() Event
	Bookmark() broadcast.Bookmark
	Close()
}

type typedSource[T any] struct {
	Receiver[T]
	event func(T) Event
	held  [1]T
}

func (s *typedSource[T]) wait(ctx context.Context) error {
	_, err := s.RecvBatch(ctx, s.held[:])
	return err
}

func (s *typedSource[T]) poll() (err error) {
	s.held[0], err = s.TryRecv()
	return err
}

func (s *typedSource[T]) take() Event {
	e := s.event(s.held[0])
	clear(s.held[:]) // or an idle stream would keep its last message alive
	return e
}
