package explore

// A reduction leaves out schedules that can only repeat what others have shown.
// Each of its three rules relies on a part of the search that is complete, and
// that had at least as many preemptions left. So whatever state a schedule within
// the bound ends in, some schedule that is run ends in too.
//
//  1. A goroutine is not picked twice in one state, unless with more preemptions
//     left (Musuvathi and Qadeer, 2007).
//
// The other two come from one fact. Let t be preempted before its move m, and the
// others do w until t resumes. If m commutes with w, then preempting t after m
// gives the same state at no higher cost, and a depth-first search did that first.
//
//  2. If m commutes with all that the others could do when t was left after m,
//     then t is neither preempted nor frozen before m.
//  3. Otherwise t is dormant: it does not resume until a move conflicts with m.
//
// Both count the conditions that the others wait for as part of w.
type reduction struct {
	events
	visits map[uint64]visit
	run    uint32 // the number of this execution
	moving int    // the choice whose first option is making its move, or none
}

type visit struct {
	run   uint32
	bound int32
}

// maxVisits keeps the cache to some 300 MB. Forgetting it only costs time.
var maxVisits = 7_000_000

// none is the index of no choice.
const none = -1

// A fork is what a reduction knows of a choice between goroutines.
type fork struct {
	steps    int // of the execution so far
	state    uint64
	bound    int
	preempts bool       // every option but the first does
	freezes  bool       // the choice before this one is whether to freeze, and rule 2 covers it
	takers   []taker    // one for each option
	absent   []absentee // the goroutines that were left at earlier forks

	// For the goroutine that came to the fork:
	move     footprint // its next, if preempts
	previous int       // the fork before its last move, or none
	awaited  footprint // what the others wait for
	others   footprint // what the others have done after this fork and before that next move
	later    footprint // others, of the fork after that move
	since    uint32    // the first run in which it was left here, or 0
}

type taker struct {
	id      int
	dormant bool
}

type absentee struct{ id, fork int }

func (r *reduction) reset() {
	r.objects.reset()
	r.events = events{objects: r.objects, observed: r.observed[:0], open: r.open[:0]}
	r.moving = none
}

// endMove hands the footprint of what the active goroutine has done to the forks
// that need it.
func (x *execution) endMove() {
	r := x.reduction
	x.noticeCloses()
	if r.moving != none && !r.pinned {
		x.path[r.moving].move = r.recent
	}
	for _, t := range x.threads {
		if t.leftAt != none {
			f := x.path[t.leftAt].fork
			f.others.merge(r.recent)
			t.dormant = t.dormant && f.move.commutes(r.recent)
		}
	}
	r.recent, r.pinned = footprint{}, false
}

// retrace takes a step at which the path is known to stay with the active
// goroutine, and reports whether this is one. Most steps before the last choice
// are, and need no look at the other goroutines.
func (x *execution) retrace() bool {
	if x.made >= len(x.path)-1 || !x.recording() || x.active.freezable {
		return false
	}
	c := &x.path[x.made]
	if !c.forked || c.taken != 0 || !c.preempts || c.steps != x.steps {
		return false
	}
	x.endMove()
	x.reduction.moving = x.made
	x.made++
	return true
}

// pickReduced chooses among x.options. If none is worth running it ends the
// execution, and returns nil.
func (x *execution) pickReduced(preempts bool) *thread {
	r, t := x.reduction, x.options[0]
	previous, fresh := r.moving, x.made == len(x.path)
	r.moving = none
	if len(x.options) == 1 {
		if fresh && !preempts && (t.dormant || r.visited(x.path, x.absentees(nil), x.state(), t.id, x.bound)) {
			x.cause = covered
			return nil
		}
		t.leftAt, t.dormant = none, false
		return t
	}
	at := x.made
	if fresh && !x.fork(preempts, previous) {
		x.cause = covered
		return nil
	}
	t = x.options[x.choose(len(x.options))]
	t.leftAt, t.dormant = none, false
	switch f := x.path[at].fork; {
	case x.cause != "":
	case t != x.active:
		x.leave(at)
	case f.preempts:
		r.moving = at
	}
	return t
}

// fork adds the choice among x.options to the path, and reports whether it has an
// option that is worth running.
func (x *execution) fork(preempts bool, previous int) bool {
	x.path = extend(x.path, len(x.options))
	c := &x.path[len(x.path)-1]
	if c.fork == nil {
		c.fork = new(fork)
	}
	f := c.fork
	*f = fork{
		steps: x.steps, state: x.state(), bound: x.bound, preempts: preempts, freezes: preempts && x.active.freezable,
		takers: f.takers[:0], absent: x.absentees(f.absent[:0]),
		move: everything, previous: previous, later: everything,
	}
	for _, t := range x.options {
		f.takers = append(f.takers, taker{t.id, t.dormant})
	}
	for _, t := range x.threads {
		if t != x.active && t.ready != nil {
			f.awaited.merge(t.awaits)
		}
		f.freezes = f.freezes && !t.settling // which a freeze can end, and a preemption cannot
	}
	f.others = f.awaited
	c.forked = true
	return x.reduction.seek(x.path)
}

func (x *execution) absentees(list []absentee) []absentee {
	for _, t := range x.threads {
		if t.leftAt != none {
			list = append(list, absentee{t.id, t.leftAt})
		}
	}
	return list
}

// leave notes that the active goroutine gives way at a fork.
func (x *execution) leave(at int) {
	t, f := x.active, x.path[at].fork
	t.leftAt, t.dormant = at, f.preempts && f.move.commutes(f.awaited)
}

// seek moves the last choice of path on to an option that is worth running,
// starting from the present one, and reports whether there is one.
func (r *reduction) seek(path []choice) bool {
	c := &path[len(path)-1]
	f := c.fork
	for ; c.taken < c.options; c.taken++ {
		bound, stays := f.bound, f.preempts && c.taken == 0
		if f.preempts && !stays {
			bound--
			if f.move.commutes(f.later) {
				f.others, c.taken = f.later, c.options
				if f.freezes {
					path[len(path)-2].options = 1
				}
				break
			}
		}
		if !stays && f.since == 0 {
			f.since = r.run
		}
		t := f.takers[c.taken]
		if t.dormant {
			continue
		}
		if !r.visited(path, f.absent, f.state, t.id, bound) {
			return true
		}
		if !stays {
			f.others = everything
		}
	}
	if f.previous != none {
		path[f.previous].later = f.others
	}
	return false
}

// visited reports whether goroutine id has been picked in this state with as many
// preemptions left, and otherwise notes that it now is.
func (r *reduction) visited(path []choice, absent []absentee, state uint64, id, bound int) bool {
	key := mix(state, uint64(id))
	v, ok := r.visits[key]
	if !ok || int(v.bound) < bound {
		if len(r.visits) >= maxVisits {
			clear(r.visits)
		}
		r.visits[key] = visit{r.run, int32(bound)}
		return false
	}
	// What would follow is missing from the forks that are younger than the visit.
	for _, a := range absent {
		if f := path[a.fork].fork; a.id != id && f.since > v.run {
			f.others = everything
		}
	}
	return true
}
