// Package config holds the fixed shape of a channel, and the arithmetic on
// positions that follows from it.
package config

import (
	"math/bits"
	"strconv"
	"time"

	"github.com/broadcast/broadcast/internal/value"
)

// MaxCapacity is the largest capacity of a channel.
const (
	MaxCapacity     = 1 << MaxCapacityBits
	MaxCapacityBits = 24
)

// A Config is the fixed shape of a channel.
type Config struct {
	Cap     uint64 // a power of two
	History bool   // keep messages after they are read
	Origin  uint64 // the first position; other than 0 only in tests
	Type    value.Type

	CallerLabels bool // label each receiver with the place of the call that made it

	// The limits, which are zero if absent.
	MaxAge        time.Duration
	MaxBytes      int
	Size          any // with MaxBytes, a func(T) int
	MaxIdleTopics int
}

// Limited reports whether messages can go before the ring is full.
func (c *Config) Limited() bool { return c.MaxAge != 0 || c.MaxBytes != 0 }

// New rounds capacity up to a power of two. It panics if capacity is out
// of range.
func New(capacity int) *Config {
	if capacity < 1 || capacity > MaxCapacity {
		panic("broadcast: capacity " + strconv.Itoa(capacity) + " is outside the range 1.." + strconv.Itoa(MaxCapacity))
	}
	return &Config{Cap: 1 << bits.Len(uint(capacity-1))}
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

// Room returns how many sends from position next on spare the message at pos.
func (c *Config) Room(next, pos uint64) uint64 {
	return c.Cap - min(next-min(pos, next), c.Cap)
}

// A Start chooses a subscriber's position at the instant it joins, from the
// oldest position it may read and that of the next send. A choice before kept
// is reported as lag, and one beyond next is refused.
type Start func(kept, next uint64) uint64

// Latest is the Start that receives only what is sent from now on.
func Latest(_, next uint64) uint64 { return next }

// At returns the Start that chooses pos.
func At(pos uint64) Start {
	return func(_, _ uint64) uint64 { return pos }
}

// Last returns the Start that goes back by up to n kept messages.
func Last(n int) Start {
	return func(kept, next uint64) uint64 { return next - min(next-kept, uint64(max(n, 0))) }
}
