package mwcas_test

import (
	"fmt"
	"sync"

	"github.com/broadcast/broadcast/mwcas"
)

// Money moves between two accounts, and a note of the move is left, in one step.
func Example() {
	var checking, savings mwcas.Word[int]
	var memo mwcas.Word[string]
	checking.Store(new(100))
	savings.Store(new(0))

	save := func(amount int) {
		for {
			from, to := checking.Load(), savings.Load()
			if mwcas.CompareAndSwap(
				checking.Change(from, new(*from-amount)),
				savings.Change(to, new(*to+amount)),
				memo.Change(memo.Load(), new(fmt.Sprint("saved ", *to+amount))),
			) {
				return
			}
		}
	}

	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() { save(5) })
	}
	wg.Wait()
	fmt.Println(*checking.Load(), *savings.Load(), *memo.Load())
	// Output: 60 40 saved 40
}
