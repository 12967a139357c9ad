package sleep

// A Runner is a consumer. Whoever has claimed its task calls one of these methods, and
// so passes the ownership on.
type Runner interface {
	// Run delivers messages. It may block for ever, or end its goroutine.
	Run()
	// Begin runs on the goroutine of a sender who has sent the positions before end. It
	// does what it can without blocking, and leaves the rest to another goroutine.
	Begin(end uint64)
}

// A Task is where a consumer waits. Whoever claims it owns the consumer, until they
// arm it again.
type Task struct {
	entry[job]
}

// A job is the part of a Task that its claimant uses.
type job struct {
	runner Runner
	eager  bool // on a channel with few receivers, the sender calls Begin
	next   *job // in a RunQueue
}

// Init prepares a zero Task, which the caller then owns. Only an eager task is begun by
// senders.
func (t *Task) Init(r Runner, eager bool) { t.value.runner, t.value.eager = r, eager }

// Runner returns what was passed to Init.
func (t *Task) Runner() Runner { return t.value.runner }

// Arm makes t wait for pos, and gives it up.
func (t *Task) Arm(pos uint64) { t.want.Store(pos + 1) }

// Awaited returns the position that t waits for, if it waits.
func (t *Task) Awaited() (pos uint64, armed bool) {
	want := t.want.Load()
	return want - 1, want != 0
}

// Claim takes t if it waits. If not, its owner has yet to arm it, or claimed it
// during the call.
func (t *Task) Claim() bool {
	pos, armed := t.Awaited()
	return armed && t.claim(pos)
}

// TakeBack undoes Arm(pos), unless somebody has claimed t since. Claim in its place could
// take t from a sender's later Arm, and the next send would then find t busy.
func (t *Task) TakeBack(pos uint64) bool { return t.claim(pos) }
