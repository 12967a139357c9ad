package stream

import (
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const serverVersionKey = "_nats.ver" // in a stream's metadata; absent before 2.11

// An identity tells the stream that was opened from any other of its name, and
// its history from one that a rollback has put in its place.
//
// The subject's token would do for the first, but that a stream can be created
// again from a saved configuration. The creation time would do, but that older
// servers change it.
type identity struct {
	ID      string
	Subject string
	steady  bool // the server that we met keeps creation times

	mu      sync.Mutex
	created time.Time
	seen    time.Time // the latest time, by the servers' clocks, at which the stream was ours
	used    bool      // whether it is known to have had a message
	history History
}

func newIdentity(info *jetstream.StreamInfo, token string) *identity {
	// An older server that edits a stream writes its own start time to disk as
	// the creation time, and reports that after its next restart.
	steady := hostIs(info, 2, 14, 6)
	i := &identity{ID: token, Subject: info.Config.Subjects[0], steady: steady, created: info.Created, seen: info.TimeStamp}
	if steady {
		i.ID += "-" + strconv.FormatInt(info.Created.UnixNano(), 36)
	}
	return i
}

// hostIs reports whether info is from that version of nats-server or a later.
func hostIs(info *jetstream.StreamInfo, version ...int) bool {
	return atLeast(info.Config.Metadata[serverVersionKey], version)
}

func atLeast(text string, version []int) bool {
	var major, minor, patch int
	fmt.Sscanf(text, "%d.%d.%d", &major, &minor, &patch)
	return slices.Compare([]int{major, minor, patch}, version) >= 0
}

// check returns a proof if info is of another stream or another history.
func (i *identity) check(info *jetstream.StreamInfo) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if !slices.Contains(info.Config.Subjects, i.Subject) {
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
	if state.Msgs > 0 && i.history.predates(state.FirstSeq, state.FirstTime) {
		return ErrRewritten
	}
	i.seen, i.used = later(i.seen, info.TimeStamp), i.used || state.LastSeq > 0
	return nil
}

// record adds to the history what an inspection has found.
func (i *identity) record(v *View) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.history.record(v)
}

// Read records that the stream's reader has come as far as a message.
func (i *identity) Read(sequence uint64, stored time.Time) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.history.Read(sequence, stored)
	i.used = true
}

// Skip records that the reader passes over all that it has not read of v,
// because the stream holds none of it.
func (i *identity) Skip(v *View) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.history.gone.advance(v.LastSeq, v.Time)
}

// History returns a copy of what is known so far.
func (i *identity) History() History {
	i.mu.Lock()
	defer i.mu.Unlock()
	return i.history
}
