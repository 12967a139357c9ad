package scenario

import (
	"context"
	"fmt"
	"runtime"
	"sync"

	"github.com/broadcast/broadcast/mwcas"
)

// planWords flips k words between two values, as one operation.
func (p *planner) planWords() {
	a, b := new(int), new(int)
	flip := func(v *int) *int {
		if v == a {
			return b
		}
		return a
	}
	for _, k := range []int{1, 2, 4, 8} {
		for i, goroutines := range []int{1, max(2, runtime.GOMAXPROCS(0))} {
			column, how := fmt.Sprint("k = ", k), []string{", alone", ", contended"}[i]
			p.addLoop("words", column, "mwcas"+how, goroutines, func(context.Context) func(int) int {
				words := make([]mwcas.Word[int], k)
				return func(n int) (ok int) {
					ops := make([]mwcas.Op, k, 8)
					for range n {
						old := words[0].Load()
						for w := range words {
							ops[w] = words[w].Change(old, flip(old))
						}
						if mwcas.CompareAndSwap(ops...) {
							ok++
						}
					}
					return ok
				}
			})
			p.addLoop("words", column, "mutex"+how, goroutines, func(context.Context) func(int) int {
				var mu sync.Mutex
				words := make([]*int, k)
				return func(n int) int {
					for range n {
						mu.Lock()
						for w, old := range words {
							words[w] = flip(old)
						}
						mu.Unlock()
					}
					return n
				}
			})
		}
	}
}
