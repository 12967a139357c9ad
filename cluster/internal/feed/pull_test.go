package feed

import (
	"fmt"
	"testing"

	"github.com/nats-io/nats.go"
)

func FuzzParseDelivery(f *testing.F) {
	f.Add("$JS.ACK.s.c.1", uint64(2), uint64(3), int64(4), uint64(5))
	f.Add("$JS.ACK.domain.account.s.c.1", ^uint64(0), uint64(1), int64(1)<<62, uint64(0))
	f.Add("..", uint64(0), uint64(0), int64(-1), uint64(0))
	f.Fuzz(func(t *testing.T, prefix string, sequence, serial uint64, stored int64, pending uint64) {
		parseDelivery(prefix)
		for _, prefix := range []string{"$JS.ACK.s.c.1", "$JS.ACK.domain.account.s.c.1"} {
			d, err := parseDelivery(fmt.Sprintf("%s.%d.%d.%d.%d", prefix, sequence, serial, stored, pending))
			same := d.sequence == sequence && d.serial == serial && d.stored.UnixNano() == stored && d.pending == pending
			if (err == nil) != (stored >= 0) || err == nil && !same {
				t.Fatalf("got %+v, %v", d, err)
			}
		}
	})
}

// Whatever headers the publisher wrote, the server's word on the size counts.
func FuzzStoredSize(f *testing.F) {
	f.Add("1", uint16(0))
	f.Add("nonsense", uint16(65535))
	f.Fuzz(func(t *testing.T, claimed string, payload uint16) {
		original := &nats.Msg{Header: nats.Header{"Nats-Msg-Size": {claimed}}, Data: make([]byte, payload)}
		delivered := &nats.Msg{Subject: "s", Reply: "r", Header: nats.Header{"Nats-Msg-Size": {claimed, fmt.Sprint(payload)}}}
		if size, known := storedSize(delivered); !known || size != original.Size() {
			t.Fatalf("size = %d, %v, want %d", size, known, original.Size())
		}
	})
}
