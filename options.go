package broadcast

import (
	"strconv"
	"time"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// An Option configures a channel in [New], [Channel] or [NewTopics]. One that is
// invalid makes that call panic.
type Option func(*config.Config)

// WithHistory keeps the last Cap messages even after they are read, for
// [Sender.Resume], [Sender.SubscribeAt] and [Sender.SubscribeLast]. A send with no
// receiver then succeeds, with a count of 0.
func WithHistory() Option {
	return func(c *config.Config) { c.History = true }
}

// WithMaxAge implies [WithHistory], and keeps it for d, by the monotonic clock. An
// older message is not replayed, is lag to one who resumes before it, and is
// collectable within d more. Age never takes a message from an open receiver.
//
// A topic stays for d after its last message or receiver, so that a client can come
// back to a quiet one, and is gone within d more. A channel or a whole [Topics] has
// one timer, and only while something is left to expire. Senders and new subscribers
// take the channel's lock. d must be positive.
func WithMaxAge(d time.Duration) Option {
	return func(c *config.Config) {
		if d <= 0 {
			panic("broadcast: WithMaxAge(" + d.String() + "): the age must be positive")
		}
		c.History, c.MaxAge = true, d
	}
}

// WithMaxBytes is a second capacity, for each channel, topic and inbox. A send
// overwrites the oldest messages until the sizes of those held sum to at most n, and
// always holds the newest. That is lag like any other, and the values become
// collectable. [Sender.SendWait] and [Sender.TrySend] need room in bytes too. It does
// not imply [WithHistory].
//
// size is called once for each message before it is stored, on the sender's goroutine
// and with no lock held. A negative result counts as 0. Senders and new subscribers
// take the channel's lock. n must be positive, and T the channel's type of value.
func WithMaxBytes[T any](n int, size func(T) int) Option { return withMaxBytes(n, size, size == nil) }

func withMaxBytes(n int, size any, isNil bool) Option {
	return func(c *config.Config) {
		switch {
		case n <= 0:
			panic("broadcast: WithMaxBytes(" + strconv.Itoa(n) + "): the limit must be positive")
		case isNil:
			panic("broadcast: WithMaxBytes with a nil size function")
		case !c.Type.Shell.(untyped.Values).IsSizeFunc(size):
			panic("broadcast: WithMaxBytes: the size function is a " + value.TypeName(size) + ", which is for another type than the channel's")
		}
		c.MaxBytes, c.Size = n, size
	}
}

// WithMaxIdleTopics bounds the topics that have no receiver, and whose key no inbox
// has added. Beyond n, the one that has been unused for longest goes with its
// history, or one nearly as old. It is for [NewTopics] alone, and n must be positive.
func WithMaxIdleTopics(n int) Option {
	return func(c *config.Config) {
		if n <= 0 {
			panic("broadcast: WithMaxIdleTopics(" + strconv.Itoa(n) + "): the limit must be positive")
		}
		c.MaxIdleTopics = n
	}
}

// WithCallerLabels labels each new receiver with the file and line of the call that made it,
// such as "chat.go:42". [Sender.Receivers] then shows where a forgotten receiver came from.
// Finding the caller adds about a microsecond to each subscription.
func WithCallerLabels() Option {
	return func(c *config.Config) { c.CallerLabels = true }
}

func configure(capacity int, opts []Option, typ value.Type) *config.Config {
	cfg := config.New(capacity)
	cfg.Type = typ
	for _, opt := range opts {
		if opt != nil {
			opt(cfg)
		}
	}
	return cfg
}
