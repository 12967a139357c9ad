// Package sched names every point at which goroutines of this module can
// affect one another: atomics, locks, sleeps, wake-ups and goroutine starts.
//
// In a normal build each name is an alias or an inlined call. Under the
// broadcast_modelcheck tag each is a step of package explore, which lets the
// model checker run the shipped code.
package sched
