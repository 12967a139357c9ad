// Package spec is the sequential specification of package broadcast, and the
// means of holding the real channel to it. Property tests, the fuzz target, the
// linearizability tests and the models all share it.
package spec

import "fmt"

// The largest channel and the most handles of a kind that a State describes.
const (
	MaxCap     = 8
	MaxHandles = 16
	maxClients = 8
)

// An Op is a call on the handle numbered H. A new handle gets the number New.
type Op struct {
	Kind   Kind
	H, New int
	Arg    int // the value sent, or the position, or the count
	Len    int // of a batch, whose values are Arg, Arg+1 and so on
	Key    int // in a Topics
}

func (op Op) String() string {
	return fmt.Sprintf("%s(handle %d, new %d, arg %d, len %d, key %d)", op.Kind, op.H, op.New, op.Arg, op.Len, op.Key)
}

// A Kind names a call. Its first letter is that of the handle it is made on:
// Sender, WeakSender or Receiver.
type Kind string

// The calls of the API.
const (
	Send           Kind = "s.Send"
	TrySend        Kind = "s.TrySend"
	SendWait       Kind = "s.SendWait"
	SendBatch      Kind = "s.SendBatch"
	Subscribe      Kind = "s.Subscribe"
	SubscribeAt    Kind = "s.SubscribeAt"
	SubscribeLast  Kind = "s.SubscribeLast"
	CloneSender    Kind = "s.Clone"
	Downgrade      Kind = "s.Downgrade"
	CloseSender    Kind = "s.Close"
	CloseWithError Kind = "s.CloseWithError"
	ReceiverCount  Kind = "s.ReceiverCount"
	StrongCount    Kind = "s.StrongCount"
	Vacant         Kind = "s.NoReceivers?"
	AwaitVacant    Kind = "s.NoReceivers"
	Stats          Kind = "s.Stats"
	Occupied       Kind = "s.AnyReceivers?"
	AwaitOccupied  Kind = "s.AnyReceivers"
	MaxBacklog     Kind = "s.MaxBacklog"
	SenderClosed   Kind = "s.IsClosed"
	Flush          Kind = "s.Flush"
	Totals         Kind = "s.Totals"
	Receivers      Kind = "s.Receivers"

	Upgrade   Kind = "w.Upgrade"
	CloneWeak Kind = "w.Clone"
	CloseWeak Kind = "w.Close"
	WeakCount Kind = "w.WeakCount"

	Recv          Kind = "r.Recv"
	TryRecv       Kind = "r.TryRecv"
	RecvBatch     Kind = "r.RecvBatch"
	Ready         Kind = "r.Ready?"
	AwaitReady    Kind = "r.Ready"
	Resubscribe   Kind = "r.Resubscribe"
	CloneReceiver Kind = "r.Clone"
	CloseReceiver Kind = "r.Close"
	Position      Kind = "r.Position"
	Len           Kind = "r.Len"
	IsClosed      Kind = "r.IsClosed"
	Unsubscribe   Kind = "r.Unsubscribe"
	SkipToLast    Kind = "r.SkipToLast"
	SetLabel      Kind = "r.SetLabel"
	Done          Kind = "r.Done?"

	// Resume is given the receiver's Bookmark, with Arg added to the position, and
	// with another epoch if Len is 1.
	Resume Kind = "r.Resume"

	// These start goroutines. Their results hold once those have come to rest.
	AfterLag  Kind = "r.AfterLag" // one at a time on a receiver
	StopLag   Kind = "r.stop"
	AfterDone Kind = "r.AfterDone" // one at a time on a receiver
	StopDone  Kind = "r.stopDone"
	Consume   Kind = "r.Consume" // with a function that waits for a Return
	Return    Kind = "r.return"
	Forward   Kind = "r.Forward"   // to a chan of capacity Len, with the options in Arg
	Take      Kind = "r.take"      // a receive from that chan, which does not wait
	Callbacks Kind = "r.callbacks" // those so far, done and Err

	// Sleep moves the clock of a synctest bubble on by Arg ticks.
	Sleep Kind = "s.sleep"

	// Cancel ends the context that all the calls share.
	Cancel Kind = "s.cancel"

	// recvAt is one message of a RecvBatch, that at position Arg.
	recvAt Kind = "r.RecvBatch[i]"

	// A Flush by client Arg reads the tail at one instant and ends at another.
	beginFlush Kind = "s.Flush begins"
	endFlush   Kind = "s.Flush ends"
)

// The calls that only a Topics has. It also takes Send, TrySend, SendWait, the subscriptions,
// Stats, Totals, Receivers, Flush, Sleep and Cancel; CloseSender is its Close, and CloseWithError its
// CloseTopic. Flush, Add and Remove have a bit in Len for each key.
const (
	NewInbox Kind = "s.NewInbox" // of capacity Len
	Add      Kind = "r.Add"      // on the receiver's inbox
	AddLast  Kind = "r.AddLast"  // of the key in Arg
	Remove   Kind = "r.Remove"
	Match    Kind = "r.Match" // with the function that Arg picks

	Finish   Kind = "s.Finish"
	CloseAll Kind = "s.CloseWithError on all" // Topics.CloseWithError

	// ForwardValues is like Forward, for the receiver that NewInbox made.
	ForwardValues Kind = "r.ForwardValues"

	// H numbers the producer.
	WhileSubscribed Kind = "s.WhileSubscribed" // with a function that waits for an EndCall
	EndCall         Kind = "s.return"
	CancelProducer  Kind = "s.cancel producer"
	Calls           Kind = "s.calls" // those so far, their contexts and done
)

// The options of a Forward, as bits.
const (
	dropWhenFull = 1 << iota
	closeAtEnd
)

// Kinds lists every call on a channel.
var Kinds = []Kind{
	Send, TrySend, SendWait, SendBatch, Subscribe, SubscribeAt, SubscribeLast, CloneSender, Downgrade,
	CloseSender, CloseWithError, ReceiverCount, StrongCount, Vacant, AwaitVacant, Stats,
	Occupied, AwaitOccupied, MaxBacklog, SenderClosed, Flush,
	Upgrade, CloneWeak, CloseWeak, WeakCount,
	Recv, TryRecv, RecvBatch, Ready, AwaitReady, Resubscribe, CloneReceiver, CloseReceiver, Position, Len, IsClosed,
	Unsubscribe, SkipToLast, AfterLag, StopLag, Consume, Return, Callbacks,
	Resume, Forward, Take, Sleep, Cancel,
	Totals, Receivers, SetLabel, Done, AfterDone, StopDone,
}

// On returns the kind of handle that k is called on: 's', 'w' or 'r'.
func (k Kind) On() byte { return k[0] }

// Makes returns the kind of handle that k makes, or 0.
func (k Kind) Makes() byte {
	switch k {
	case CloneSender, Upgrade:
		return 's'
	case Downgrade, CloneWeak:
		return 'w'
	case Subscribe, SubscribeAt, SubscribeLast, Resubscribe, CloneReceiver, Resume, NewInbox:
		return 'r'
	}
	return 0
}

// Results that are not a value.
const (
	Blocked = "blocked" // the call cannot return in this state, or may not be made
	Refused = "refused" // no handle was made

	closed      = "closed"
	empty       = "empty"
	full        = "full"
	noReceivers = "no receivers"
	canceled    = "canceled"
	fullHaving  = "full, having reached "  // of a TrySend on a Topics
	waits       = "waits, having reached " // of a call on a Topics that is then cancelled
)
