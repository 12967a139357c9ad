package channel

import (
	"context"

	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// A forwarder is a consumer whose callback sends to a chan.
type forwarder struct {
	consumer
	opts    untyped.ForwardOptions
	out     untyped.Output
	target  any     // the chan of out, for a [Bypass]
	offset  uintptr // of what out takes, in a message
	ctxDone <-chan struct{}
	abort   chan struct{} // gets a token when the receiver is closed
	aborted bool          // the last message received was not handed on
	ownChan bool          // the call was Chan

	// What a sender received and left to a worker, which is one of these at most.
	heldValue value.Ptr
	heldLag   uint64
}

func (r *Receiver) Chan(ctx context.Context, handle *untyped.Receiver, out any, onLag func(uint64)) {
	fw := newForwarder(ctx, r.ch.values(), handle, out, untyped.ForwardOptions{Close: true, OnLag: onLag})
	fw.ownChan = true
	if c := r.consumer(); c != nil && (r.Left() || c.ctx.Err() != nil) {
		fw.out.Close()
		return
	}
	fw.start(ctx, r)
}

func (r *Receiver) Forward(ctx context.Context, handle *untyped.Receiver, out any, opts untyped.ForwardOptions) <-chan struct{} {
	return r.ForwardField(ctx, r.ch.values(), 0, handle, out, opts)
}

// ForwardField is Forward for the field at an offset in each message. The values are
// those of the field's type.
func (r *Receiver) ForwardField(ctx context.Context, values untyped.Values, offset uintptr, handle *untyped.Receiver, out any, opts untyped.ForwardOptions) <-chan struct{} {
	fw := newForwarder(ctx, values, handle, out, opts)
	fw.offset = offset
	fw.start(ctx, r)
	return r.Done()
}

func newForwarder(ctx context.Context, values untyped.Values, handle *untyped.Receiver, out any, opts untyped.ForwardOptions) *forwarder {
	fw := &forwarder{opts: opts, out: values.Output(out), target: out, ctxDone: ctx.Done(), abort: make(chan struct{}, 1)}
	if fw.out == nil {
		panic("broadcast: Forward to a nil chan")
	}
	fw.f, fw.forwarder, fw.handle, fw.onLag = fw, fw, handle, opts.OnLag
	if opts.DropWhenFull && opts.OnLag != nil {
		fw.onLag = fw.callExempt
	}
	return fw
}

// CallEach implements [untyped.Callback].
func (fw *forwarder) CallEach(ctx context.Context, r untyped.Reader, stop *bool) {
	for !*stop && sched.Err(ctx) == nil {
		v := fw.r.cursor.Read()
		if v.IsNil() {
			return
		}
		fw.Call(r, v)
	}
}

// Call implements [untyped.Callback].
func (fw *forwarder) Call(r untyped.Reader, v value.Ref) {
	sched.Step("chan")
	switch {
	case fw.out.Send(r, v, fw.offset, !fw.opts.DropWhenFull, fw.abort, fw.ctxDone):
	case fw.opts.DropWhenFull:
		fw.drop()
	default:
		fw.aborted = true
	}
}

// drop accounts for a message that did not fit.
func (fw *forwarder) drop() {
	fw.r.ch.missed.Add(1)
	fw.r.ch.engine.Roster().Drops(fw.r.progress(), 1)
	if fw.onLag != nil {
		fw.onLag(1)
	}
}

// callExempt calls the OnLag of a forwarder that drops. Senders wait for such a
// forwarder like any other, so that it loses only what does not fit. That is brief,
// as OnLag is the only place where it can block, and there they pass it by.
func (fw *forwarder) callExempt(missed uint64) {
	fw.delivery.SetExempt(true)
	fw.r.ch.engine.Roster().NudgeSenders()
	fw.opts.OnLag(missed)
	fw.delivery.SetExempt(false)
}

func (fw *forwarder) end() {
	if fw.opts.Close {
		sched.Step("chan")
		fw.out.Close()
	}
	fw.out, fw.target, fw.opts.OnLag = nil, nil, nil
}
