package sched

// Lower sets x to v unless it is lower already.
func Lower(x *Uint64, v uint64) {
	for old := x.Load(); v < old && !x.CompareAndSwap(old, v); old = x.Load() {
	}
}

// Raise sets x to v unless it is higher already.
func Raise(x *Uint64, v uint64) {
	for old := x.Load(); v > old && !x.CompareAndSwap(old, v); old = x.Load() {
	}
}

// Lazy returns the value of p, which it first sets to build() if p is nil.
// Callers that race may each build one, and all get the same.
func Lazy[T any](p *Pointer[T], build func() *T) *T {
	if v := p.Load(); v != nil {
		return v
	}
	p.CompareAndSwap(nil, build())
	return p.Load()
}
