package spec

import "math/bits"

// An inbox is a channel, and what it wants.
type inbox struct {
	State
	own   int // the handle of its first receiver
	keys  int // a bit for each
	match int // for matches, or 0
}

// keyStride is above every value that is sent.
const keyStride = 8_000_000

// keyed stands for a Message in an inbox. It has the size of v.
func keyed(key, v int) int { return (key+1)*keyStride + v }

// Matches is the number of Match functions, with nil as number 0.
const Matches = 4

func matches(match, key, v int) bool {
	return [Matches]bool{false, true, key%2 == 0, v%2 == 0}[match]
}

func (t *Topics) newInbox(op Op) {
	in := &inbox{State: t.fresh, own: op.New} // which is closed or cancelled if the Topics is
	in.Cap, in.History, in.MaxAge = 1<<bits.Len(uint(op.Len-1)), false, 0
	in.subscribe(op.New, 0)
	t.inboxes = append(t.inboxes, in)
	t.handles[op.New] = handle{channel: &in.State, inbox: in}
}

// want is Add, AddLast, Remove or Match.
func (t *Topics) want(in *inbox, op Op) string {
	switch {
	case in == nil:
		return Blocked
	case in.ending != "":
	case op.Kind == Add:
		t.add(in, op.Len)
	case op.Kind == AddLast:
		t.add(in, 1<<op.Arg)
		if s := t.topics[op.Arg]; s != nil && s.kept() < s.sent {
			in.Apply(Op{Kind: Send, Arg: keyed(op.Arg, s.held[0])})
		}
	case op.Kind == Remove:
		in.keys &^= op.Len
	default:
		in.match = op.Arg
	}
	return ""
}

func (t *Topics) add(in *inbox, keys int) {
	for _, key := range keysIn(keys &^ in.keys) {
		t.welcome(key)
	}
	in.keys |= keys
}

func (in *inbox) wants(key, v int) bool { return in.keys>>key&1 != 0 || matches(in.match, key, v) }

func (in *inbox) leaveIfVacant() {
	if in.listening() == 0 {
		in.keys, in.match = 0, 0
		in.Apply(Op{Kind: CloseSender})
	}
}
