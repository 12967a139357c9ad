package cluster

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// Proofs that the stream is lost. Whoever finds one ends the topic.
var (
	errDeleted   = fmt.Errorf("%w: it was deleted", ErrStreamLost)
	errShrunk    = fmt.Errorf("%w: it was rolled back to an earlier position", ErrStreamLost)
	errRecreated = fmt.Errorf("%w: it was deleted and created again", ErrStreamLost)
	errForgotten = fmt.Errorf("%w: it was rolled back by a restart of the server that held it in memory", ErrStreamLost)
	errRewritten = fmt.Errorf("%w: it was rolled back and written again", ErrStreamLost)
)

// A doubt is an answer that a server can give by mistake while it stops or
// catches up with its cluster. It becomes proof by lasting.
type doubt struct {
	text  string
	proof error
}

func (d *doubt) Error() string { return d.text }

var (
	doubtDeleted = &doubt{"stream not found", errDeleted}
	doubtShrunk  = &doubt{"the stream is shorter than it was", errShrunk}
)

// An identity tells the stream that was opened from any other of its name, and
// its history from one that a rollback has put in its place.
//
// The subject's token would do for the first, but that a stream can be created
// again from a saved configuration. The creation time would do, but that older
// servers change it.
type identity struct {
	id      string
	subject string
	steady  bool // the server that we met keeps creation times

	mu      sync.Mutex
	created time.Time
	seen    time.Time // the latest time, by the servers' clocks, at which the stream was ours
	used    bool      // whether it is known to have had a message
	last    mark
}

// A mark stands for the messages read so far. A message's time is set once, by
// the stream's leader, and so tells it from another at the same sequence.
type mark struct {
	sequence uint64    // of the last
	stored   time.Time // of the last
	newest   time.Time // of any: leaders' clocks differ
}

// contradicts reports whether a message cannot be of the history that was read.
func (m mark) contradicts(sequence uint64, stored time.Time) bool {
	return sequence == m.sequence && !stored.Equal(m.stored) || sequence < m.sequence && stored.After(m.newest)
}

func newIdentity(info *jetstream.StreamInfo) *identity {
	subject := info.Config.Subjects[0]
	i := &identity{subject: subject, steady: keepsCreationTime(info), created: info.Created, seen: info.TimeStamp}
	i.id = subject[strings.LastIndexByte(subject, '.')+1:]
	if i.steady {
		i.id += "-" + strconv.FormatInt(info.Created.UnixNano(), 36)
	}
	return i
}

// keepsCreationTime reports whether info is from nats-server 2.14.6 or later.
// An older one that edits a stream writes its own start time to disk as the
// creation time, and reports that after its next restart.
func keepsCreationTime(info *jetstream.StreamInfo) bool {
	var major, minor, patch int
	fmt.Sscanf(info.Config.Metadata["_nats.ver"], "%d.%d.%d", &major, &minor, &patch) // absent before 2.11
	return slices.Compare([]int{major, minor, patch}, []int{2, 14, 6}) >= 0
}

// check returns a proof if info is of another stream or another history.
func (i *identity) check(info *jetstream.StreamInfo) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if !slices.Contains(info.Config.Subjects, i.subject) {
		return errRecreated
	}
	state := &info.State
	if !info.Created.Equal(i.created) {
		// A stream that was really created then did not exist before, and holds
		// nothing older. If ours was still empty, no position can be mistaken.
		older := info.Created.Before(i.seen) || state.Msgs > 0 && state.FirstTime.Before(info.Created)
		if i.steady || !older && i.used {
			return errRecreated
		}
		i.created = info.Created
	}
	// Only a later time counts here: the server's first time can trail a removal.
	if state.Msgs > 0 && state.FirstSeq <= i.last.sequence && state.FirstTime.After(i.last.newest) {
		return errRewritten
	}
	i.seen, i.used = later(i.seen, info.TimeStamp), i.used || state.LastSeq > 0
	return nil
}

// read moves the mark forward to a message, and returns it.
func (i *identity) read(sequence uint64, stored time.Time) mark {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.last, i.used = mark{sequence, stored, later(i.last.newest, stored)}, true
	return i.last
}

func (i *identity) mark() mark {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.last
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
