package sse

import (
	"fmt"
	"log"
	"runtime/debug"
	"sync/atomic"
	"time"
)

// maxHold is how long encoded events wait for the rest of their batch. The Len of a
// cluster's receiver counts messages that are still on their way, and may never come.
const maxHold = 2 * time.Millisecond

// A pusher drives a stream that has no goroutine. Three parties call it: Consume with
// each message, the timer, and AfterDone at the end. They take turns.
//
// Invariant: between turns, the timer is set for the next heartbeat or earlier, and
// for maxHold or less if events are waiting in the buffer.
type pusher struct {
	// turn is full during a turn. It is not a Mutex because a turn can last for a write
	// timeout, and the clock of testing/synctest stands still while a Mutex is awaited.
	turn  chan struct{}
	fired atomic.Bool // the timer has fired, and no turn has dealt with that yet

	// The rest belongs to whoever has the turn.
	stream
	socket   socket
	consumer consumer
	timer    *time.Timer
	holding  bool  // the timer is set for maxHold
	panicked error // from one of the caller's functions
}

// push carries the stream on through the socket, and returns at once. It sees to it
// that end is called.
func (p *pusher) push(src consumerSource, rx consumer, end func(error)) {
	p.out.to, p.rx, p.consumer = &p.socket, rx, rx
	p.turn = make(chan struct{}, 1)
	p.turn <- struct{}{}
	defer p.endTurn()
	var done <-chan struct{}
	p.protect(func() { done = src.consume(p) }) // which panics if rx has been taken over
	p.timer = time.AfterFunc(p.untilHeartbeat(), p.fire)
	rx.AfterDone(func() { p.finish(done, end) })
}

// deliver takes a turn to encode a message or a gap. It writes unless more is about to
// come. The last message of a broadcast is thus written before Consume counts it as
// handled, which is what Flush waits for.
func (p *pusher) deliver(encode func()) {
	p.turn <- struct{}{}
	defer p.endTurn()
	if p.failed() {
		return
	}
	p.protect(encode)
	switch n := len(p.out.buf); {
	case n == 0:
	case n >= batchBytes || p.consumer.Len() == 0:
		p.flush()
	case !p.holding:
		p.holding = true
		p.timer.Reset(maxHold)
	}
}

func (p *pusher) deliverGap(missed uint64) { p.deliver(func() { p.gap(missed) }) }

func (p *pusher) flush() {
	p.out.flush()
	if p.holding {
		p.holding = false
		p.timer.Reset(p.untilHeartbeat())
	}
}

// fire runs on the timer. It leaves its work to whoever has the turn, so that a
// stalled write does not hold a second goroutine.
func (p *pusher) fire() {
	p.fired.Store(true)
	if p.tryTurn() {
		p.endTurn()
	}
}

func (p *pusher) tryTurn() bool {
	select {
	case p.turn <- struct{}{}:
		return true
	default:
		return false
	}
}

// endTurn does the timer's work if it has fired, and closes the receiver if the stream
// has failed, which leads to finish.
func (p *pusher) endTurn() {
	for {
		if p.fired.Load() {
			p.fired.Store(false)
			p.tick()
		}
		failed := p.failed()
		<-p.turn
		if failed {
			p.consumer.Close()
			return
		}
		if !p.fired.Load() || !p.tryTurn() { // fire sets that and then tries the turn
			return
		}
	}
}

func (p *pusher) tick() {
	if p.failed() {
		return
	}
	p.out.flush()
	p.beat()
	p.out.flush()
	p.holding = false
	p.timer.Reset(p.untilHeartbeat())
}

func (p *pusher) failed() bool { return p.out.err != nil || p.panicked != nil }

// protect calls f, and fails the stream if f panics. No handler is there to recover.
func (p *pusher) protect(f func()) {
	defer func() {
		if v := recover(); v != nil {
			p.panicked = panicError(v)
		}
	}()
	f()
}

func panicError(v any) error {
	err, ok := v.(error)
	if !ok {
		err = fmt.Errorf("%v", v)
	}
	return fmt.Errorf("sse: panic: %w\n\n%s", err, debug.Stack())
}

// finish runs once the receiver is closed. It keeps the turn for good.
func (p *pusher) finish(done <-chan struct{}, end func(error)) {
	if done != nil {
		<-done // a receiver that was closed before Consume is Done before it has an Err
	}
	p.turn <- struct{}{}
	p.timer.Stop()

	var result error
	defer func() { // also if the function of WithEnd calls runtime.Goexit
		if err := p.out.flush(); err != nil {
			result = p.socket.result(err)
		}
		p.socket.close(!p.failed())
		p.tell(end, result)
	}()
	if !p.failed() {
		p.protect(func() { result = p.end(p.consumer.Err()) })
	}
}

// tell calls end, and logs a panic that nobody else would hear of.
func (p *pusher) tell(end func(error), result error) {
	if end != nil {
		if p.panicked != nil {
			result, p.panicked = p.panicked, nil
		}
		p.protect(func() { end(result) })
	}
	if p.panicked != nil {
		log.Print(p.panicked)
	}
}
