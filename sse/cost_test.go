package sse_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

// A meter is a response that keeps only the size of each write.
type meter struct{ writes []int }

func (*meter) Header() http.Header { return http.Header{} }
func (*meter) WriteHeader(int)     {}
func (*meter) Flush()              {}

func (m *meter) Write(p []byte) (int, error) {
	m.writes = append(m.writes, len(p))
	return len(p), nil
}

func TestWaitingMessagesShareAWrite(t *testing.T) {
	var m meter
	sse.Serve(&m, get(), ended(64, make([]string, 100)...), asData)
	testkit.Equal(t, "writes for the start, and for a gap and 64 messages", len(m.writes), 2)
}

func TestNoWriteIsOver64KiB(t *testing.T) {
	// Each size puts the limit at another place in the second event.
	for size := 64<<10 - 80; size < 64<<10; size++ {
		var m meter
		sse.Serve(&m, get(), ended(1), asData, sse.WithFirst(asData(tooMuch[:size]), asData(tooMuch)))
		if largest := slices.Max(m.writes); largest > 64<<10 {
			t.Fatalf("after %d bytes of data, a write has %d", size, largest)
		}
	}
}

func TestAnIdleStreamHoldsNoBufferAndNoMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const streams, size = 100, 30 << 10
		var senders []*broadcast.Sender[string]
		for range streams {
			tx, rx := broadcast.Channel[string](1)
			defer tx.Close()
			senders = append(senders, tx)
			go sse.Serve(new(meter), get(), rx, asData)
		}
		synctest.Wait()
		before := testkit.LiveHeap()
		for _, tx := range senders {
			testkit.Send(t, tx, strings.Repeat("x", size))
		}
		synctest.Wait()

		// The channel lets go of a value within a few collections.
		var each int64
		for range 50 {
			if each = (testkit.LiveHeap() - before) / streams; each < size/10 {
				return
			}
		}
		t.Errorf("a message of %d bytes left each stream %d bytes larger", size, each)
	})
}
