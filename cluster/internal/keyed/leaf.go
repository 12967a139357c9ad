package keyed

import (
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

// A leaf node drops the whole link to its hub when a message over its own
// max_payload arrives, and a get cannot exclude such a message. So a get from a
// remote stream that goes unanswered twice, though the stream has answered in
// between, is repeated only after a pause.
type lostGets struct {
	mu   sync.Mutex
	gets map[string]lostGet // by query.subject
}

type lostGet struct {
	times  int
	breaks uint64 // when the last began
	until  time.Time
}

const minLostPause, maxLostPause = retry.Patience, 16 * retry.Patience

func (l *lostGets) note(subject string, lost bool, breaks uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g, known := l.gets[subject]
	switch {
	case !lost:
		delete(l.gets, subject)
		return
	case known && g.breaks == breaks: // one drop takes all that is under way
		return
	case l.gets == nil || len(l.gets) >= pageMessages:
		l.gets = make(map[string]lostGet)
	}
	if g.times, g.breaks = g.times+1, breaks; g.times > 1 {
		g.until = time.Now().Add(min(minLostPause<<min(g.times-2, 8), maxLostPause))
	}
	l.gets[subject] = g
}

func (l *lostGets) admit(subject string, limit int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Now().After(l.gets[subject].until) {
		return nil
	}
	return fmt.Errorf("%w, probably: the stream answers, but a stored message does not get through; "+
		"this server's max_payload is %d, and must be no less than that of the stream's", nats.ErrMaxPayload, limit)
}
