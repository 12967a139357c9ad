package publish

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

const (
	// A payload of this size is taken to fit any link: a stream's description is
	// as large.
	safeBytes = 1024

	// How many attempts may be lost before their size is blamed, and how many if
	// the link has carried such a size before.
	maxLost, maxLostOfCarried = 2, 4

	// How long a size that was blamed is refused without a try.
	barTime = 5 * time.Minute
)

// A link is the way to a remote stream. A hub drops a leaf node's whole link when
// a message over its own max_payload arrives, and a client of the leaf is told
// neither that limit nor of the drop. All that shows is a large message that gets
// no answer, again and again, from a stream that answers otherwise.
type link struct {
	proven atomic.Int64 // the largest payload that has been confirmed

	mu     sync.Mutex
	recent sizeAt // the largest payload that has been published lately
	barred sizeAt // the smallest that has been blamed lately
}

type sizeAt struct {
	bytes int
	time  time.Time
}

func (l *link) hasCarried(bytes int) bool { return int64(bytes) <= max(l.proven.Load(), safeBytes) }

func (l *link) carried(bytes int) {
	for old := l.proven.Load(); old < int64(bytes) && !l.proven.CompareAndSwap(old, int64(bytes)); {
		old = l.proven.Load()
	}
}

func (l *link) carrying(bytes int) {
	if bytes <= safeBytes {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if bytes >= l.recent.bytes || time.Since(l.recent.time) > 2*retry.MaxTimeout {
		l.recent = sizeAt{bytes, time.Now()}
	}
}

// mayHaveDropped reports whether a payload that got no answer may be to blame. The
// smaller ones that were under way are lost with the one that is.
func (l *link) mayHaveDropped(bytes int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return bytes > safeBytes && bytes >= l.recent.bytes
}

// judge returns the reason, if any, not to repeat a payload that has been lost so
// many times.
func (l *link) judge(bytes, lost int) error {
	if lost < maxLost || lost < maxLostOfCarried && l.hasCarried(bytes) {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.recent = sizeAt{}
	if !l.hasCarried(bytes) && (bytes < l.barred.bytes || time.Since(l.barred.time) > barTime) {
		l.barred = sizeAt{bytes, time.Now()}
	}
	return fmt.Errorf("%w, probably, on a server between here and the stream, such as a leaf node's hub: "+
		"%d attempts with %d bytes got no answer, though the stream answers; check max_payload there", nats.ErrMaxPayload, lost, bytes)
}

// admit returns the reason, if any, not to try a payload.
func (l *link) admit(bytes int) error {
	if l.hasCarried(bytes) {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if bytes < l.barred.bytes || time.Since(l.barred.time) > barTime {
		return nil
	}
	return fmt.Errorf("%w: %d bytes, and %d did not get through to the stream %v ago; check max_payload on the servers between",
		nats.ErrMaxPayload, bytes, l.barred.bytes, time.Since(l.barred.time).Round(time.Second))
}
