package core

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// A forwarder is a consumer whose callback sends to a chan.
type forwarder struct {
	consumer
	opts    ForwardOptions
	out     Output
	offset  uintptr // of what out takes, in a message
	ctxDone <-chan struct{}
	abort   chan struct{} // gets a token when the receiver is closed
	aborted bool          // the last message received was not handed on
}

func (r *receiver) Chan(ctx context.Context, out any, onLag func(uint64)) {
	output := r.ch().values().Output(out)
	if c := r.consumer(); c != nil && (r.progress().Left() || c.ctx.Err() != nil) {
		output.Close()
		return
	}
	r.forward(ctx, output, 0, ForwardOptions{Close: true, OnLag: onLag}, nil)
}

func (r *receiver) Forward(ctx context.Context, out any, opts ForwardOptions) <-chan struct{} {
	return r.forwardTo(ctx, r.ch().values().Output(out), 0, opts)
}

func (in *inbox) ForwardValues(ctx context.Context, r Receiver, out any, opts ForwardOptions) <-chan struct{} {
	return r.(*receiver).forwardTo(ctx, in.all.cfg.Type.Core.(Values).Output(out), in.all.valueOffset, opts)
}

func (r *receiver) forwardTo(ctx context.Context, output Output, offset uintptr, opts ForwardOptions) <-chan struct{} {
	if output == nil {
		panic("broadcast: Forward to a nil chan")
	}
	done := make(chan struct{})
	r.forward(ctx, output, offset, opts, done)
	return done
}

func (r *receiver) forward(ctx context.Context, out Output, offset uintptr, opts ForwardOptions, done chan struct{}) {
	fw := &forwarder{opts: opts, out: out, offset: offset, ctxDone: ctx.Done(), abort: make(chan struct{}, 1)}
	fw.f, fw.forwarder, fw.onLag, fw.done = fw, fw, opts.OnLag, done
	if opts.DropWhenFull && opts.OnLag != nil {
		fw.onLag = fw.callExempt
	}
	fw.start(ctx, r)
}

// CallEach implements [Callback].
func (fw *forwarder) CallEach(ctx context.Context, r Handle, stop *bool) {
	for !*stop && sched.Err(ctx) == nil {
		v := Next(r)
		if v.P == nil {
			return
		}
		fw.Call(r, v)
	}
}

// Call implements [Callback].
func (fw *forwarder) Call(r Handle, v value.Ref) {
	sched.Step("chan")
	switch {
	case fw.out.Send(r, v, fw.offset, !fw.opts.DropWhenFull, fw.abort, fw.ctxDone):
	case !fw.opts.DropWhenFull:
		fw.aborted = true
	default:
		fw.r.ch().missed.Add(1)
		if fw.onLag != nil {
			fw.onLag(1)
		}
	}
}

// callExempt calls the OnLag of a forwarder that drops. Senders wait for such a
// forwarder like any other, so that it loses only what does not fit. That is brief,
// as OnLag is the only place where it can block, and there they pass it by.
func (fw *forwarder) callExempt(missed uint64) {
	fw.delivery.SetExempt(true)
	fw.r.ch().engine.Roster().NudgeSenders()
	fw.opts.OnLag(missed)
	fw.delivery.SetExempt(false)
}

func (fw *forwarder) end() {
	if fw.opts.Close {
		sched.Step("chan")
		fw.out.Close()
	}
	fw.out, fw.opts.OnLag = nil, nil
}
