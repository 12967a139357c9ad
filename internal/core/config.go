// Package core holds what the two engines and the public API have in common:
// errors, configuration, and the means of sleeping and waking.
package core

import (
	"fmt"
	"math/bits"
)

// MaxCapacity is the largest capacity of a channel.
const MaxCapacity = 1 << 24

// A Config is the fixed shape of a channel.
type Config struct {
	Cap     uint64  // a power of two
	History bool    // keep messages after they are read
	Origin  uint64  // the first position; other than 0 only in tests
	Room    *Signal // fired when a full ring may have gained room
}

// NewConfig rounds capacity up to a power of two. It panics if capacity is out
// of range.
func NewConfig(capacity int) *Config {
	if capacity < 1 || capacity > MaxCapacity {
		panic(fmt.Sprintf("broadcast: capacity %d is outside the range 1..%d", capacity, MaxCapacity))
	}
	return &Config{Cap: 1 << bits.Len(uint(capacity-1)), Room: new(Signal)}
}

// Oldest returns the oldest position not yet overwritten, given that of the
// next send.
func (c *Config) Oldest(next uint64) uint64 {
	return next - min(next-c.Origin, c.Cap)
}

// Kept returns the oldest position that a new subscriber may read, given that
// of the next send.
func (c *Config) Kept(next uint64) uint64 {
	if c.History {
		return c.Oldest(next)
	}
	return next
}

// A Start chooses a subscriber's position at the instant it joins, from the
// oldest position it may read and that of the next send. A choice before kept
// is reported as lag, and one beyond next is refused.
type Start func(kept, next uint64) uint64

// Latest is the Start that receives only what is sent from now on.
func Latest(_, next uint64) uint64 { return next }
