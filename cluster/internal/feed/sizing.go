package feed

import (
	"fmt"

	"github.com/nats-io/nats.go"
)

// A leaf node drops the whole link to its hub when a message over its own
// max_payload arrives. So a consumer of a remote stream asks for no more than
// that at a time.
//
// A pull's bytes also count the subjects, so a message that does not fit one may
// still fit the link. The feed then changes to a consumer of headers only, which
// reports each message that is too large as unreadable, and changes back at the
// first that fits.

// A sizing is a consumer's part in that. As an error, it asks for a consumer with
// that part.
type sizing struct {
	measure bool   // take headers only
	fits    uint64 // if not 0, start at this sequence, whose message fits the link
}

func (*sizing) Error() string { return "a message may exceed the server's max_payload" }

// pullLarge asks for a message that was too large for a pull of so many bytes.
func (c *consumer) pullLarge(tried int) error {
	switch {
	case c.limit == 0, c.sizing.fits > 0 && c.delivered.Load() == 0:
		return c.pull(1, anyMessageBytes)
	case tried < c.limit:
		return c.pull(1, c.limit)
	case c.sizing.measure:
		return fmt.Errorf("the headers of the next message exceed the server's max_payload of %d", c.limit)
	}
	return &sizing{measure: true}
}

// tooLarge returns the reason, if any, not to fetch the rest of msg.
func (c *consumer) tooLarge(msg *nats.Msg) error {
	switch size, known := storedSize(msg); {
	case !known:
		return fmt.Errorf("%w: its size is near or over this server's max_payload of %d, and its headers do not parse",
			nats.ErrMaxPayload, c.limit)
	case size > c.limit:
		return fmt.Errorf("%w: it has %d bytes, and this server's max_payload is %d", nats.ErrMaxPayload, size, c.limit)
	}
	return nil
}
