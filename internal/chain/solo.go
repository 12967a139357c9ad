package chain

import "github.com/broadcast/broadcast/internal/sched"

// A Job is housekeeping that a [Solo] runs.
type Job interface{ Run() }

// A Solo runs a job on one goroutine at a time, and makes none wait.
type Solo struct {
	state sched.Uint32
}

const (
	idle = iota
	running
	wanted // running, and asked for again since that run began
)

// inlineRuns bounds the work that other goroutines can put on one caller.
const inlineRuns = 3

// Do sees to it that a run of job begins after the call does.
func (s *Solo) Do(job Job) {
	for {
		switch state := s.state.Load(); {
		case state == wanted:
			return
		case s.state.CompareAndSwap(state, state+1):
			if state == idle {
				s.run(job)
			}
			return
		}
	}
}

func (s *Solo) run(job Job) {
	for range inlineRuns {
		job.Run()
		if s.state.CompareAndSwap(running, idle) {
			return
		}
		s.state.Store(running)
	}
	sched.Go(func() { s.run(job) })
}
