package broadcast

import (
	"strconv"
	"time"

	"github.com/broadcast/broadcast/internal/config"
	"github.com/broadcast/broadcast/internal/untyped"
	"github.com/broadcast/broadcast/internal/value"
)

// An Option configures a channel in [New], [Channel] or [NewTopics]. An invalid Option
// makes that call panic.
type Option func(*config.Config)

// WithHistory makes a channel keep its latest messages, up to its capacity, even after
// every receiver has read them. [Sender.SubscribeLast], [Sender.SubscribeAt] and
// [Sender.Resume] can then replay those messages. A send with no receiver succeeds,
// with a count of 0.
func WithHistory() Option {
	return func(c *config.Config) { c.History = true }
}

// WithMaxAge turns history on, and keeps each message for d by the monotonic clock. New
// subscribers do not get messages older than d. A client that resumes from before such
// a message gets a [*LaggedError]. The message can be collected within 2d of its send,
// unless an open receiver has yet to read it: age never takes a message from an open
// receiver.
//
// A topic stays for d after its last message was sent or its last receiver left, so
// that a client can come back to a quiet topic. The topic is gone within 2d.
//
// A channel, or a whole [Topics], has one timer, which runs only while something is
// left to expire. Senders and new subscribers take the channel's lock. The age d must
// be positive.
func WithMaxAge(d time.Duration) Option {
	return func(c *config.Config) {
		if d <= 0 {
			panic("broadcast: WithMaxAge(" + d.String() + "): the age must be positive")
		}
		c.History, c.MaxAge = true, d
	}
}

// WithMaxBytes limits the total size of the messages that each channel, topic and inbox
// holds. A send overwrites the oldest messages until the sizes of the rest sum to at
// most n. The newest message is held even if it is larger than n. Overwritten values
// can be collected, and a receiver that had not read them lags, however far its backlog
// is below the capacity. [Sender.SendWait] and [Sender.TrySend] need room in bytes as
// well as a free slot.
//
// WithMaxBytes alone keeps no history. Add [WithHistory] or [WithMaxAge] for that.
//
// The function size is called once for each message, before the message is stored. It
// runs on the sender's goroutine with no lock held, and a negative result counts as 0.
// Senders and new subscribers take the channel's lock. The limit n must be positive,
// size must not be nil, and T must be the channel's type of value.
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

// WithMaxIdleTopics limits the number of idle topics to n. A topic is idle when it has
// no receiver and no inbox has added its key. Beyond n, the idle topic that has been
// unused for longest, or one nearly as old, is removed with its history.
//
// WithMaxIdleTopics alone keeps no history, and without history no idle topic exists.
// So use it with [WithHistory] or [WithMaxAge]. Only [NewTopics] accepts this option,
// and n must be positive.
func WithMaxIdleTopics(n int) Option {
	return func(c *config.Config) {
		if n <= 0 {
			panic("broadcast: WithMaxIdleTopics(" + strconv.Itoa(n) + "): the limit must be positive")
		}
		c.MaxIdleTopics = n
	}
}

// WithCallerLabels labels each new receiver with the file and line of the call that
// made it, such as "chat.go:42". [Sender.Receivers] and [Topics.Receivers] then show
// where a forgotten receiver came from. Each subscription pays for a short walk of its
// stack.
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
