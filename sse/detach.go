package sse

import (
	"context"
	"errors"
	"net/http"
)

// A Consumer is what [Detach] needs of a subscription. A [broadcast.Receiver] is
// one, and so are an inbox and a receiver of package cluster.
type Consumer[T any] interface {
	Receiver[T]
	Consume(ctx context.Context, f func(v T), onLag func(missed uint64)) (done <-chan struct{})
	AfterDone(f func()) (stop func() bool)
	Err() error
	Len() int
}

// Detach streams the messages of rx to a client that costs no goroutine and no buffer
// while it is idle. It is for servers with very many clients. The client gets the
// handler's headers, and the same events as from [Serve].
//
// Over HTTP/1, Detach writes the start of the stream to w, takes the connection from
// net/http and returns. The stream goes on after the handler has returned, so do not
// defer rx.Close, and do not use w, r or a framework's context in the functions that
// you pass. Detach cannot take the connection over HTTP/2, through a writer that cannot
// be hijacked, or when the response has a Content-Encoding. It then streams through w
// as Serve does, and returns when the stream has ended.
//
// In both cases, closing rx ends the stream, and Detach calls end exactly once, after
// rx and a taken connection are closed. The argument of end is the error that Serve
// would have returned. The function end may be nil.
//
// These rules apply to a connection that Detach has taken:
//
//   - Its messages pass through no middleware, and it carries no further request.
//   - It outlives r's context and deadline. [http.Server.Shutdown] does not wait for
//     it, and [http.Server.Close] does not close it. To shut down, call Close and then
//     Flush on the broadcast, which waits until the last messages are written. To be
//     sure that the event of [WithEnd] is written too, wait for end.
//   - A client that hangs up is noticed by the second heartbeat at the latest.
//   - A client that stops reading costs a goroutine until the write timeout, or two if
//     the write that stalls is a timer's, such as a heartbeat. Meanwhile it delays
//     SendWait, Flush and its own end, but no write to another client.
//   - The functions that you pass run one at a time, and not on the handler's goroutine.
//     If one panics, the stream ends and end gets an error. The panic is logged instead
//     if end is nil, or is itself the function that panicked.
func Detach[T any](w http.ResponseWriter, r *http.Request, rx Consumer[T], event func(T) Event, end func(error), opts ...Option) {
	if rx == nil {
		report(end, refuse(w, errNilReceiver))
		return
	}
	src := &typedConsumer[T]{typedSource: typedSource[T]{Receiver: rx}, rx: rx}
	cfg, err := src.init(event, opts)
	if err != nil {
		rx.Close()
		report(end, refuse(w, err))
		return
	}
	detach(w, r, src, rx, cfg, end)
}

func report(end func(error), err error) {
	if end != nil {
		end(err)
	}
}

var errPanicked = errors.New("sse: the handler panicked")

func detach(w http.ResponseWriter, r *http.Request, src consumerSource, rx consumer, cfg *config, end func(error)) {
	taken, err := false, errPanicked // unless the call below returns
	defer func() {
		if !taken {
			rx.Close()
			report(end, err)
		}
	}()
	var p *pusher
	if p, err = takeOrServe(w, r, src, cfg); p != nil {
		taken = true
		p.push(src, rx, end)
	}
}

// takeOrServe starts the stream and returns a pusher that has the request's connection.
// Failing that, it returns the result of serving the whole stream through w.
func takeOrServe(w http.ResponseWriter, r *http.Request, src source, cfg *config) (*pusher, error) {
	res, err := newResponse(w, r, cfg.writeTimeout, src.Close)
	if err != nil {
		return nil, refuse(w, err)
	}
	defer res.release()
	hijacker := res.layers.hijacker()
	mayTake := res.http1 && hijacker != nil && r.Method != http.MethodHead
	if mayTake {
		w.Header().Set("Connection", "close")
	}
	if hasBody := res.begin(r); !hasBody {
		return nil, nil
	}

	// The start goes through w, and not only the header: a compressor may keep the header,
	// and its choice of an encoding, until it has seen some of the body.
	s := startStream(res, src, cfg)
	var sock socket
	if mayTake && s.out.err == nil && !res.encoded() {
		sock = takeSocket(res, r, hijacker)
	}
	if sock.conn == nil {
		return nil, pull(r.Context(), s, src)
	}
	res.release()
	if err := r.Context().Err(); err != nil { // which may have closed the receiver before the release
		sock.close(true)
		return nil, requestResult(err)
	}
	return &pusher{stream: s, socket: sock}, nil
}

// A consumer is the part of a Consumer that has no type.
type consumer interface {
	subscription
	AfterDone(f func()) (stop func() bool)
	Err() error
	Len() int
}

// A consumerSource is a source that can also be handed to a pusher.
type consumerSource interface {
	source
	consume(p *pusher) (done <-chan struct{})
}

type typedConsumer[T any] struct {
	typedSource[T]
	rx Consumer[T]
}

func (c *typedConsumer[T]) consume(p *pusher) <-chan struct{} {
	return c.rx.Consume(context.Background(), func(v T) {
		p.deliver(func() { p.message(c.apply(v)) })
	}, p.deliverGap)
}
