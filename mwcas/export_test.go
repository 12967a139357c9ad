package mwcas

// Claimed reports whether w still refers to a descriptor.
func (w *Word[T]) Claimed() bool { return claimIn(w.load()) != nil }
