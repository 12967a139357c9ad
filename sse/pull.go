package sse

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/broadcast/broadcast"
)

const (
	// A batch ends at either limit, so that a busy stream still writes, and notices
	// its client leave.
	batchBytes  = maxWrite / 2
	batchEvents = 256

	// See expectsMore. A new stream starts quiet.
	loneUntilQuiet = 4
	loneUntilYield = 16
)

// A puller drives a stream from the handler's goroutine, which waits for each message.
type puller struct {
	stream
	src     source
	request context.Context
	lone    uint // batches since the last that had several events
}

// pull runs a stream that has started to its end, and returns the result of Serve.
func pull(request context.Context, s stream, src source) error {
	p := &puller{stream: s, src: src, request: request, lone: loneUntilQuiet}
	err := p.out.err
	for err == nil {
		err = p.runUntilHeartbeat()
	}
	if p.out.err == nil {
		// The end of the request closes the receiver, and that is no end of the broadcast.
		if ended := p.request.Err(); ended != nil && (err == ended || err == broadcast.ErrClosed) {
			return requestResult(ended)
		}
		err = p.end(err)
	}
	if failed := p.out.flush(); failed != nil {
		return writeResult(p.request, failed)
	}
	return err
}

// runUntilHeartbeat sends messages until a heartbeat could be due, and then sends
// the heartbeat if it is. One context for all those waits spares each of them a timer.
func (p *puller) runUntilHeartbeat() error {
	ctx, cancel := context.WithTimeout(p.request, p.untilHeartbeat())
	defer cancel()
	for {
		err := p.src.wait(ctx)
		if err != nil && err == ctx.Err() {
			break
		}
		if err := p.sendBatch(err); err != nil {
			return err
		}
	}
	if err := p.request.Err(); err != nil {
		return err
	}
	p.beat()
	return p.out.flush()
}

// sendBatch sends the result of a wait, and whatever else has arrived, in one write.
func (p *puller) sendBatch(received error) error {
	if p.expectsMore() {
		runtime.Gosched()
	}
	p.lone++
	end := p.encode(received)
	for n := 1; end == nil && n < batchEvents && len(p.out.buf) < batchBytes && p.out.err == nil; n++ {
		received = p.src.poll()
		if received == broadcast.ErrEmpty {
			break
		}
		p.lone = 0
		end = p.encode(received)
	}
	if err := p.out.flush(); err != nil {
		return err
	}
	return end
}

// expectsMore reports whether to yield before a write. The streams that a send
// wakes crowd out the sender, so in a burst each would find one message, and
// yielding lets the sender get on. But it would only delay a lone message. So a
// stream stops after a few of those, and then tries now and again.
func (p *puller) expectsMore() bool {
	return p.lone < loneUntilQuiet || p.lone%loneUntilYield == 0
}

// encode adds the events for the result of a receive. It returns the error of a
// receive that ends the stream.
func (p *puller) encode(received error) error {
	if received == nil {
		p.message(p.src.take())
		return nil
	}
	n := missed(received, p.at, p.src.Bookmark())
	if n == 0 {
		return received
	}
	p.gap(n)
	return nil
}

// missed returns how many messages a receive passed over when it failed with err.
// Going by position covers every such error, a cluster's DecodeError included.
func missed(err error, before, after broadcast.Bookmark) uint64 {
	if after.Epoch == before.Epoch && after.Position > before.Position {
		return after.Position - before.Position
	}
	if errors.Is(err, broadcast.ErrClosed) { // whose cause may be a lag
		return 0
	}
	lag, ok := errors.AsType[*broadcast.LaggedError](err)
	if ok {
		return lag.Missed
	}
	if after.Epoch != before.Epoch && !errors.Is(err, broadcast.ErrStaleBookmark) {
		return after.Position // an epoch counts from 0
	}
	return 0
}

// requestResult is the result of a stream whose request's context ended with err.
func requestResult(err error) error {
	if err == context.Canceled {
		return nil
	}
	return err
}

// writeResult is the result of a stream whose response failed with err.
func writeResult(request context.Context, err error) error {
	// net/http cancels the request when its connection breaks, for whatever reason.
	if ended := request.Err(); err == ended || ended == context.Canceled && !errors.Is(err, os.ErrDeadlineExceeded) {
		return requestResult(ended)
	}
	return fmt.Errorf("sse: write: %w", err)
}
