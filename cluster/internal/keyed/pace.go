package keyed

import (
	"context"
	"errors"
	"sync"

	"github.com/broadcast/broadcast/cluster/internal/errs"
	"golang.org/x/sync/semaphore"
)

const maxGets = 64

// A level is how much the gets of an instance may ask for at once.
type level struct{ gets, pageBytes int }

// The first level stays under a server's default max_pending of 64 MB, unless most
// messages are near 1 MB. The last has one message under way, which fits any server.
var levels = [...]level{{maxGets, 256 << 10}, {1, 64 << 10}, {1, 1}}

// So many small answers in a row take the pace back up by a level.
const recoveryAnswers, smallBytes = 64, 16 << 10

// A pace keeps the answers under the pending output at which a server drops the
// connection. A client is told neither that limit nor why it was dropped, so any
// reconnect that costs an answer slows the pace.
type pace struct {
	slots *semaphore.Weighted

	mu         sync.Mutex
	level      int
	small      int    // answers in a row
	reconnects uint64 // before the current connection
	underWay   int    // gets on that connection
	silent     bool   // whether the last of those to end had no answer
}

// A turn is one get's leave to ask.
type turn struct {
	level
	reconnects uint64
}

func newPace() *pace { return &pace{slots: semaphore.NewWeighted(maxGets)} }

// admit waits for a turn. reconnects returns the connection's count so far.
func (p *pace) admit(ctx context.Context, reconnects func() uint64) (turn, error) {
	for l := p.current(reconnects()); ; {
		if p.slots.Acquire(ctx, l.weight()) != nil {
			return turn{}, context.Cause(ctx)
		}
		now := p.current(reconnects())
		if now.gets >= l.gets {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.underWay++
			return turn{level{l.gets, now.pageBytes}, p.reconnects}, nil
		}
		p.slots.Release(l.weight()) // the pace has slowed during the wait
		l = now
	}
}

func (p *pace) current(reconnects uint64) level {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reconnects > p.reconnects {
		if p.underWay > 0 || p.silent {
			p.level, p.small = min(p.level+1, len(levels)-1), 0
		}
		p.reconnects, p.underWay, p.silent = reconnects, 0, false
	}
	return levels[p.level]
}

// release ends a turn, with the result of its get.
func (p *pace) release(t turn, answer *page, err error) {
	defer p.slots.Release(t.weight())
	p.mu.Lock()
	defer p.mu.Unlock()
	if t.reconnects != p.reconnects {
		return
	}
	p.underWay--
	switch {
	case err != nil:
		p.silent = p.silent || errors.Is(err, errs.ErrNoAnswer)
	case answer.size() > smallBytes:
		p.silent, p.small = false, 0
	default:
		if p.silent, p.small = false, p.small+1; p.small == recoveryAnswers {
			p.level, p.small = max(p.level-1, 0), 0
		}
	}
}

func (l level) weight() int64 { return int64(maxGets / l.gets) }

// maxBytes returns the limit for q. Even a get of one message has one: without, the server
// reads its options with no lock, which races with a reload.
func (l level) maxBytes(q *query) int {
	if len(q.Lasts) > 1 && l.gets > 1 {
		return 4 * l.pageBytes // a sweep repeats all its subjects for each page
	}
	return l.pageBytes
}
