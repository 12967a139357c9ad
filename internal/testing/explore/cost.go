package explore

// Once runs model under one schedule, with no preemption and a far higher limit
// on steps. With [Steps] it measures work on programs too large to search, and
// gives the same count on every machine.
func Once(model func()) *Failure {
	x := &execution{limit: 1_000 * maxSteps, firstOnly: true}
	var pool coroutines
	defer pool.stop()
	if x.run(model, &pool); x.cause == "" {
		return nil
	}
	return &Failure{Cause: x.cause}
}

// Steps returns how many steps the calling goroutine has taken, and how many all
// have.
func Steps() (own, all int) {
	x := current.Load()
	return x.active.steps, x.steps
}

// Settle returns once no other goroutine can run.
func Settle() {
	x := current.Load()
	self := x.active
	self.settling = true
	self.awaits = footprint{} // the condition is false before any move of another goroutine
	x.conflict()
	x.step("settle", func() bool {
		for _, t := range x.threads {
			if !t.settling && t.runnable() {
				return false
			}
		}
		return true
	})
	x.touchAll()
	self.settling = false
}

// Harass runs call, and interrupts it after every so many of its steps to run f
// in another goroutine, until f ends or sleeps. One f runs at a time. Harass
// returns the steps that call took, and the most that it took while f slept.
func Harass(every int, f, call func()) (steps, longestWait int) {
	x := current.Load()
	self, waited := x.active, 0
	var other *thread
	start := self.steps
	self.before = func() {
		if other != nil && !other.done {
			waited++
			longestWait = max(longestWait, waited)
		} else if (self.steps-start)%every == 0 {
			other, waited = x.spawn(f), 0
		}
		if other != nil {
			x.suspend(self, func() bool { return !other.runnable() })
		}
	}
	call()
	self.before = nil
	if other != nil {
		x.suspend(self, func() bool { return other.done })
	}
	return self.steps - start, longestWait
}

func (t *thread) runnable() bool { return !t.done && (t.ready == nil || t.ready()) }
