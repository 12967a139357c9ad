package feed

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
)

// The wire protocol of a pull consumer.
//
// The client's own implementation goes by headers, which a publisher chooses:
// it takes an empty message with a Status header for one of the server's. Only
// the reply subject is beyond a publisher's reach, so that decides here.

const (
	heartbeat  = 2 * time.Second
	pullExpiry = 10 * time.Second

	maxPullMessages = 500

	// A few pulls can overlap. Together they must stay under the pending output
	// at which a server drops the connection, by default 64 MB.
	minPullBytes, maxPullBytes = 64 << 10, 8 << 20

	anyMessageBytes = 1 << 30 // the server advises a max_payload of 8 MB at most
)

const (
	statusHeader = "Status"

	statusHeartbeat    = "100"
	statusExpired      = "408"
	statusConflict     = "409"
	statusNoResponders = "503"
)

var errInTransit = errors.New("a message was lost in transit")

// A pull asks for up to so many messages and bytes.
type pull struct {
	messages, bytes   int
	expiry, heartbeat time.Duration
}

// probe is a pull that no message fits, so the server ends it at once.
var probe = pull{messages: 1, bytes: 1, expiry: time.Millisecond}

func (p pull) encode() []byte {
	return fmt.Appendf(nil, `{"batch":%d,"max_bytes":%d,"expires":%d,"idle_heartbeat":%d}`,
		p.messages, p.bytes, p.expiry, p.heartbeat)
}

// A delivery is what the reply subject says of a stored message.
type delivery struct {
	sequence uint64 // in the stream
	serial   uint64 // among the consumer's deliveries, from 1
	stored   time.Time
	pending  uint64 // messages after it in the stream
}

// parseDelivery reads either form of the reply subject:
//
//	$JS.ACK.<stream>.<consumer>.<tries>.<sequence>.<serial>.<stored>.<pending>
//	$JS.ACK.<domain>.<account>.<the same seven>[.<more>]
func parseDelivery(reply string) (delivery, error) {
	skip := 5
	if strings.Count(reply, ".") > 8 {
		skip = 7
	}
	rest := reply
	for range skip {
		_, rest, _ = strings.Cut(rest, ".")
	}
	var n [4]uint64
	for i := range n {
		var token string
		var err error
		token, rest, _ = strings.Cut(rest, ".")
		if n[i], err = strconv.ParseUint(token, 10, 64); err != nil {
			return delivery{}, fmt.Errorf("a message came with the reply subject %q", reply)
		}
	}
	return delivery{sequence: n[0], serial: n[1], stored: time.Unix(0, int64(n[2])), pending: n[3]}, nil
}

// storedSize returns the size, headers included, of a message that a consumer
// has delivered without its payload. It is false if the headers do not parse.
func storedSize(msg *nats.Msg) (int, bool) {
	const header, emptyBlock = "Nats-Msg-Size", len("NATS/1.0\r\n\r\n")
	values := msg.Header.Values(header)
	if len(values) == 0 {
		return 0, false
	}
	text := values[len(values)-1] // the server's comes last
	payload, err := strconv.Atoi(text)
	headers := msg.Size() - len(msg.Subject) - len(msg.Reply) - len(header+": "+text+"\r\n")
	if headers == emptyBlock {
		headers = 0
	}
	return headers + payload, err == nil
}

// A remainder is what was left of a pull that has ended in an ordinary way.
type remainder struct {
	messages, bytes int
	tooSmall        bool // it ended because the next message did not fit
}

// parseStatus reads a message of the server's own, after so many deliveries.
func parseStatus(h nats.Header, delivered uint64) (remainder, error) {
	number := func(key string) int {
		n, _ := strconv.Atoi(h.Get(key))
		return n
	}
	unused := remainder{messages: number("Nats-Pending-Messages"), bytes: number("Nats-Pending-Bytes")}
	switch code, text := h.Get(statusHeader), h.Get("Description"); {
	case code == statusHeartbeat:
		if sent, _ := strconv.ParseUint(h.Get("Nats-Last-Consumer"), 10, 64); sent > delivered {
			return remainder{}, errInTransit
		}
		return remainder{}, nil
	case code == statusExpired, code == statusConflict && text == "Batch Completed":
		return unused, nil
	case code == statusConflict && text == "Message Size Exceeds MaxBytes":
		unused.tooSmall = true
		return unused, nil
	case code == statusNoResponders:
		return remainder{}, fmt.Errorf("pull: %w", nats.ErrNoResponders)
	default:
		return remainder{}, fmt.Errorf("pull: %s %s", code, text)
	}
}
