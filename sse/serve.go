package sse

import (
	"context"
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

// Serve streams the messages of rx to the client as Server-Sent Events. It returns
// when the client leaves or the broadcast ends, and it always closes rx.
//
// The headers, a reconnection delay and the current id go out at once. Serve then
// calls event for each message, on the calling goroutine, and sends the result with
// the id that resumes right after that message. If the client falls so far behind
// that messages are lost, it gets an event of type "missed", whose data is their
// count. Messages that come close together share a write; a lone one is not held back.
//
// Serve returns nil if the client left, r's context was cancelled, or the broadcast
// or rx was closed without a cause. Otherwise it returns the reason: an error that
// matches the cause of the close, a failed write, [context.DeadlineExceeded] for the
// deadline of r's context, or an error that matches [os.ErrDeadlineExceeded] for a
// client that stopped reading. If w cannot flush or an argument is invalid, Serve
// answers 500 with the reason, and returns that reason.
//
// The end of r's context closes rx at once. It also cuts off a write that has stalled,
// unless middleware hides the writer that can set a deadline. [WithWriteTimeout]
// replaces the server's WriteTimeout.
//
// Serve keeps the headers that the handler has set, but for Content-Length,
// X-Accel-Buffering and a Content-Type that is not an event stream's. The default
// Cache-Control is "no-store, no-transform". A HEAD request gets the headers alone.
// Over HTTP/1, Serve first discards up to 256 KiB of unread request body, so read the
// body before the call.
func Serve[T any](w http.ResponseWriter, r *http.Request, rx Receiver[T], event func(T) Event, opts ...Option) error {
	if rx == nil {
		return refuse(w, errNilReceiver)
	}
	defer rx.Close()
	src := &typedSource[T]{Receiver: rx}
	cfg, err := src.init(event, opts)
	if err != nil {
		return refuse(w, err)
	}
	return serve(w, r, src, cfg)
}

func serve(w http.ResponseWriter, r *http.Request, src source, cfg *config) error {
	res, err := newResponse(w, r, cfg.writeTimeout, src.Close)
	if err != nil {
		return refuse(w, err)
	}
	defer res.release()
	if hasBody := res.begin(r); !hasBody {
		return nil
	}
	return pull(r.Context(), startStream(res, src, cfg), src)
}

// A source is a Receiver without its type. A wait or a poll that returns nil holds
// a value, and take must follow.
type source interface {
	subscription
	wait(ctx context.Context) error
	poll() error
	take() message
}

type typedSource[T any] struct {
	Receiver[T]
	format[T]
	held [1]T
}

func (s *typedSource[T]) wait(ctx context.Context) error {
	_, err := s.RecvBatch(ctx, s.held[:])
	return err
}

func (s *typedSource[T]) poll() (err error) {
	s.held[0], err = s.TryRecv()
	return err
}

func (s *typedSource[T]) take() message {
	m := s.apply(s.held[0])
	clear(s.held[:]) // or an idle stream would keep its last message alive
	return m
}
