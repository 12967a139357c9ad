package explore

import (
	"maps"
	"testing"
	"unsafe"
)

// writers returns a model in which three goroutines each write to a variable of
// their own, and twice to a shared one.
func writers(orders map[string]bool) func() {
	return func() {
		order := ""
		write := func(letter string) func() {
			return func() {
				own := new(int)
				for range 2 {
					StepOn("own", unsafe.Pointer(own))
					Touch(Write, unsafe.Pointer(own))
					StepOn("shared", unsafe.Pointer(&order))
					Touch(Write, unsafe.Pointer(&order))
					order += letter
				}
			}
		}
		Parallel(write("a"), write("b"), write("c"))
		orders[order] = true
	}
}

func TestAFullCacheOnlyCostsTime(t *testing.T) {
	want, got := map[string]bool{}, map[string]bool{}
	all, _ := SearchAll(3, writers(want))
	roomy, _ := Search(3, writers(map[string]bool{}))
	defer func(old int) { maxVisits = old }(maxVisits)
	maxVisits = 20
	cramped, _ := Search(3, writers(got))
	if len(want) != 90 || !maps.Equal(got, want) {
		t.Errorf("%d and %d orders, want all 90", len(got), len(want))
	}
	if roomy >= cramped || cramped >= all {
		t.Errorf("%d schedules, %d with a small cache, %d with no reduction", roomy, cramped, all)
	}
}

func TestObjectsKeepTheirNumbers(t *testing.T) {
	var o objects
	words := make([]int, 1000)
	for range 2 {
		for i := range words {
			if n := o.number(unsafe.Pointer(&words[i])); n != i {
				t.Fatalf("object %d has number %d", i, n)
			}
		}
	}
}

// In each case, second must be able to run between the raising of a flag and first,
// though what the two share is new to the search at that point.
func TestFirstUsesConflict(t *testing.T) {
	for name, build := range map[string]func() (first, second func() (early bool)){
		"object": func() (first, second func() bool) {
			var other, written bool
			first = func() bool {
				Touch(Read, unsafe.Pointer(&written))
				return !written
			}
			second = func() bool {
				StepOn("other", unsafe.Pointer(&other))
				Touch(Write, unsafe.Pointer(&written))
				written = true
				return true
			}
			return first, second
		},
		"channel": func() (first, second func() bool) {
			c, closed := make(chan struct{}), false
			first = func() bool {
				close(c)
				closed = true
				return false
			}
			second = func() bool {
				Observe(c)
				StepOn("poll", Chan(c))
				return !closed
			}
			return first, second
		},
	} {
		_, f := Search(1, func() {
			first, second := build()
			var flag, own, firstEarly, secondBetween bool
			Parallel(func() {
				StepOn("raise", unsafe.Pointer(&flag))
				Touch(Write, unsafe.Pointer(&flag))
				flag = true
				StepOn("own", unsafe.Pointer(&own))
				firstEarly = first()
				StepOn("own", unsafe.Pointer(&own))
			}, func() {
				StepOn("look", unsafe.Pointer(&flag))
				secondBetween = flag && second()
			})
			if secondBetween && !firstEarly {
				Failf("between")
			}
		})
		if f == nil || f.Cause != "between" {
			t.Errorf("%s: failure %v", name, f)
		}
	}
}
