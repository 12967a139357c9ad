package router

import (
	"math/rand/v2"
	"testing"
)

// The hashes are few, so that entries collide and share probes.
func TestIndexMatchesAMap(t *testing.T) {
	var x index[int]
	rng, want := rand.New(rand.NewPCG(1, 2)), map[int]*int{}
	hash := func(key int) uint64 { return uint64(key%300) * 0x9e3779b97f4a7c15 << shardBits }
	for step := range 40_000 {
		key, growing := rng.IntN(1000), step/10_000%2 == 0
		found := x.find(hash(key), func(e *int) bool { return *e == key })
		switch {
		case found != want[key]:
			t.Fatalf("step %d: found %p for key %d, want %p", step, found, key, want[key])
		case found == nil && (growing || rng.IntN(50) == 0):
			want[key] = &key
			x.insert(hash(key), &key)
		case found != nil && (!growing || rng.IntN(4) == 0):
			delete(want, key)
			x.remove(hash(key), found)
		}
		if p := x.slots.Load(); p != nil && len(*p) > 8*len(want)+4*minIndexSlots {
			t.Fatalf("step %d: %d slots for %d entries", step, len(*p), len(want))
		}
	}
	for e := range x.all {
		delete(want, *e)
	}
	if len(want) != 0 {
		t.Errorf("all lacks %d entries", len(want))
	}
}
