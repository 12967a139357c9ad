//go:build !broadcast_modelcheck

package sched

// LockSpinning locks mu, and tries for some tens of microseconds not to sleep for
// it. Mutex.Lock does not spin while another goroutine waits for this processor.
func LockSpinning(mu *Mutex) {
	for range 32 {
		if mu.TryLock() {
			return
		}
		Backoff()
	}
	mu.Lock()
}

// RLockSpinning is like [LockSpinning].
func RLockSpinning(mu *RWMutex) {
	for range 32 {
		if mu.TryRLock() {
			return
		}
		Backoff()
	}
	mu.RLock()
}
