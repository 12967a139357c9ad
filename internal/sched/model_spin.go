//go:build broadcast_modelcheck

package sched

func LockSpinning(mu *Mutex) { mu.Lock() }

func RLockSpinning(mu *RWMutex) { mu.RLock() }
