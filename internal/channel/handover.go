package channel

import (
	"github.com/broadcast/broadcast/internal/errs"
	"github.com/broadcast/broadcast/internal/sched"
	"github.com/broadcast/broadcast/internal/value"
)

// The hand-over
//
// Starting a worker to do one chan send costs several times that send. So a sender who claims
// an idle forwarder does the work itself, for as long as that takes no waiting and no call of
// the user's. Whatever else there is to do, the end included, it leaves to a worker.

// handOver forwards the messages before end. It reports false if the caller still owns fw,
// which then needs a worker.
func (fw *forwarder) handOver(end uint64) (idle bool) {
	r := fw.r
	for r.progress().Position() < end {
		if sched.Err(fw.ctx) != nil {
			return false
		}
		// The receive comes first. A value that was put in the chan and only then received
		// could lose to a Close in between, and Position would not count it.
		v, err := r.TryRecv()
		if err != nil {
			if lag, ok := err.(*errs.LaggedError); ok {
				fw.heldLag = lag.Missed
			}
			return false
		}
		if !fw.offerOrHold(v) {
			return false
		}
	}
	if fw.r.ch.bypass() != nil { // which must be able to tell an attempt from its success
		return fw.idle()
	}
	return fw.arm()
}

// offerOrHold puts v in the chan, or drops v. If neither can be done here, it holds v and
// reports false.
func (fw *forwarder) offerOrHold(v value.Ref) bool {
	sent, broken := fw.offer(v.Ptr)
	switch {
	case sent:
	case fw.opts.DropWhenFull && fw.onLag == nil && !broken:
		fw.drop()
	case v.Borrowed:
		fw.heldValue = fw.r.ch.config().Type.Clone(v.Ptr, 1)
	default:
		fw.heldValue = v.Ptr
	}
	if v.Borrowed {
		fw.r.cursor.Return(v.Ptr)
	}
	return fw.heldValue.IsNil()
}

// offer tries the chan. One that was closed too early is broken, and has to crash the program.
// That is left to a worker, since a sender may hold locks and may recover from panics.
func (fw *forwarder) offer(v value.Ptr) (sent, broken bool) {
	sched.Step("chan")
	broken = true
	defer func() {
		if broken {
			recover()
		}
	}()
	return fw.out.Send(nil, value.Ref{Ptr: v}, fw.offset, false, nil, nil), false
}

// finishHandOver delivers what a sender has left to this worker.
func (fw *forwarder) finishHandOver() {
	v, missed := fw.heldValue, fw.heldLag
	fw.heldValue, fw.heldLag = value.Ptr{}, 0
	if missed > 0 {
		v = fw.gap(missed)
	}
	switch {
	case v.IsNil():
	case sched.Err(fw.ctx) != nil || fw.r.progress().Closed():
		fw.aborted = true
	default:
		fw.Call(nil, value.Ref{Ptr: v})
		fw.unpin()
	}
}
