//go:build broadcast_modelcheck

package sched

import (
	"sync"
	"unsafe"

	"github.com/broadcast/broadcast/internal/testing/explore"
)

// In a model, taking a lock is a step that sleeps until the lock is free, and
// any waiter may be the next to get it.

// Releasing a Mutex is a step, since TryLock can tell when that happens.
type Mutex struct{ rw RWMutex }

func (m *Mutex) Lock() { m.rw.Lock() }

func (m *Mutex) TryLock() bool {
	if !explore.Active() {
		return m.rw.real.TryLock()
	}
	read("trylock", &m.rw.held)
	if m.rw.held {
		return false
	}
	m.rw.hold(true)
	return true
}

func (m *Mutex) Unlock() {
	read("unlock", &m.rw.held)
	m.rw.Unlock()
}

// Releasing an RWMutex needs no step of its own: the others can run before the
// releaser's next one.
type RWMutex struct {
	real sync.RWMutex

	// In a model. They are two objects, so that readers commute.
	held    bool
	readers int32
}

func (m *RWMutex) Lock() {
	if !explore.Active() {
		m.real.Lock()
		return
	}
	explore.Await("lock", func() bool { return !m.held && m.readers == 0 }, unsafe.Pointer(&m.held), unsafe.Pointer(&m.readers))
	m.hold(true)
}

func (m *RWMutex) Unlock() {
	if !explore.Active() {
		m.real.Unlock()
		return
	}
	m.hold(false)
}

func (m *RWMutex) RLock() {
	if !explore.Active() {
		m.real.RLock()
		return
	}
	explore.Await("rlock", func() bool { return !m.held }, unsafe.Pointer(&m.held))
	m.addReaders(1)
}

func (m *RWMutex) RUnlock() {
	if !explore.Active() {
		m.real.RUnlock()
		return
	}
	m.addReaders(-1)
}

func (m *RWMutex) hold(held bool) {
	Wrote(unsafe.Pointer(&m.held))
	m.held = held
}

func (m *RWMutex) addReaders(n int32) {
	explore.Touch(explore.Add, unsafe.Pointer(&m.readers))
	m.readers += n
}
