//go:build broadcast_modelcheck

package sched

import (
	"sync"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// In a model, taking a lock is a step that sleeps until the lock is free, and
// any waiter may be the next to get it. Releasing needs no step of its own: the
// others can run before the releaser's next one.

type Mutex struct{ rw RWMutex }

func (m *Mutex) Lock()   { m.rw.Lock() }
func (m *Mutex) Unlock() { m.rw.Unlock() }

type RWMutex struct {
	real    sync.RWMutex
	holders int // in a model: readers, or -1 for a writer
}

func (m *RWMutex) Lock() {
	if !explore.Active() {
		m.real.Lock()
		return
	}
	explore.Await("lock", func() bool { return m.holders == 0 })
	m.holders = -1
}

func (m *RWMutex) Unlock() {
	if !explore.Active() {
		m.real.Unlock()
		return
	}
	m.holders = 0
}

func (m *RWMutex) RLock() {
	if !explore.Active() {
		m.real.RLock()
		return
	}
	explore.Await("rlock", func() bool { return m.holders >= 0 })
	m.holders++
}

func (m *RWMutex) RUnlock() {
	if !explore.Active() {
		m.real.RUnlock()
		return
	}
	m.holders--
}
