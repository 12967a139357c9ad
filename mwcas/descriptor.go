package mwcas

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
)

// A descriptor is a multi-word operation in progress. Any goroutine can run it:
// put a claim in each word, in address order; set the verdict; take the claims
// out again.
//
// Invariants:
//   - The verdict is set once. That is the linearization point of a success.
//   - A claim stays in its word until its descriptor has a verdict.
//   - A claim enters its word at most once, since each runner brings its own.
//   - A claim stands for the new value only if the verdict lists it.
//
// The last two make recurring values safe. A slow runner can still put a claim
// in a word long after the verdict, if the old value has come back. The verdict
// does not list that claim, so it stands for the old value and changes nothing.
// Sharing one claim between runners is the tempting version, and would apply
// the operation twice. For the same reason a descriptor is never reused.
type descriptor struct {
	verdict sched.Pointer[[]claim] // nil, &failed, or the claims of the runner that succeeded
	claims  []claim                // the caller's, sorted by address
}

var failed []claim

// A claim reserves one word for a descriptor.
type claim struct {
	Op
	owner *descriptor // nil in a box
	index int         // of this word in the descriptor

	// held is the claim, this one or another runner's, that this claim's runner
	// saw in the word. Others read it only through a verdict.
	held *claim
}

func newDescriptor(ops []Op) *descriptor {
	d := allocDescriptor(len(ops))
	for i, op := range ops {
		d.claims[i].Op = op
	}
	if c := d.claims; len(c) == 2 && c[0].word.address() > c[1].word.address() {
		c[0].Op, c[1].Op = ops[1], ops[0] // a sort would outgrow a new goroutine's stack
	} else if !ascending(c) {
		sortClaims(c)
	}
	for i := range d.claims {
		d.claims[i].owner, d.claims[i].index = d, i
	}
	return d
}

func sortClaims(claims []claim) {
	slices.SortFunc(claims, func(a, b claim) int {
		return cmp.Compare(a.word.address(), b.word.address())
	})
	if !ascending(claims) {
		panic("mwcas: the same Word is named twice in one CompareAndSwap")
	}
}

// allocDescriptor takes one allocation for the common sizes.
func allocDescriptor(n int) *descriptor {
	switch {
	case n == 2:
		b := new(struct {
			descriptor
			space [2]claim
		})
		b.claims = b.space[:]
		return &b.descriptor
	case n <= 4:
		b := new(struct {
			descriptor
			space [4]claim
		})
		b.claims = b.space[:n]
		return &b.descriptor
	}
	return &descriptor{claims: make([]claim, n)}
}

func ascending(claims []claim) bool {
	for i := 1; i < len(claims); i++ {
		if claims[i-1].word.address() >= claims[i].word.address() {
			return false
		}
	}
	return true
}

// run completes d, using the runner's own claims, and reports its outcome.
func (d *descriptor) run(mine *[]claim) bool {
	claims, verdict := *mine, mine
	for i := range claims {
		if !claims[i].acquire() {
			verdict = &failed
			break
		}
	}
	d.verdict.CompareAndSwap(nil, verdict)

	// Every runner clears up, so that no word keeps d and its values alive.
	for i := range claims {
		if c := claimIn(claims[i].word.load()); c != nil && c.owner == d {
			c.remove()
		}
	}
	return d.verdict.Load() != &failed
}

// help runs d on behalf of its caller.
func (d *descriptor) help() {
	mine := make([]claim, len(d.claims))
	for i := range mine {
		mine[i] = claim{Op: d.claims[i].Op, owner: d, index: i}
	}
	d.run(&mine)
}

// acquire sees to it that c's word holds a claim of c's descriptor. It reports
// false if the word has another value or the verdict is already in.
func (c *claim) acquire() bool {
	for c.owner.verdict.Load() == nil {
		raw := c.word.load()
		switch found := claimIn(raw); {
		case found != nil && found.owner == c.owner:
			c.held = found
			return true
		case found != nil:
			// Its descriptor waits only for higher addresses, so helping
			// cannot lead back here.
			found.evict()
		case decode(raw) != c.old:
			return false // a failure takes effect at the load
		case c.word.cas(raw, tagged(c)):
			c.held = c
			return true
		}
	}
	return false
}

// value returns what c's word holds while c is in it.
func (c *claim) value() unsafe.Pointer {
	if c.owner != nil {
		if v := c.owner.verdict.Load(); v != nil && v != &failed && (*v)[c.index].held == c {
			return c.new
		}
	}
	return c.old
}

// evict gets c out of its word, completing its operation first if need be.
func (c *claim) evict() {
	if c.owner.verdict.Load() == nil {
		c.owner.help()
	}
	c.remove()
}

// remove replaces c, whose verdict is in, by the value it stands for.
func (c *claim) remove() {
	c.word.cas(tagged(c), encode(c.value()))
}
