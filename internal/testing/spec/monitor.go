package spec

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/broadcast/broadcast"
)

// countLosses counts each message that has been overwritten before an open receiver read it,
// unless it was gone when that receiver began.
func (s *State) countLosses() {
	for i := range s.receivers {
		if r := &s.receivers[i]; r.open {
			oldest := s.oldest(r)
			r.lost += int32(max(0, oldest-max(r.pos, r.first, int(r.counted))))
			r.counted = int32(oldest)
		}
	}
}

// totals renders the Totals of channels that have accepted so many messages.
func totals(sent int, channels ...*State) string {
	t := broadcast.Totals{Sent: uint64(sent)}
	for _, s := range channels {
		for _, r := range s.receivers {
			t.Lost += uint64(r.lost)
		}
		t.Receivers += s.listening()
		t.MaxBacklog = max(t.MaxBacklog, uint64(s.backlog()))
	}
	return fmt.Sprint(t)
}

// describe renders the open receivers of channels.
func describe(channels ...*State) string {
	return renderReceivers(func(yield func(broadcast.ReceiverInfo) bool) {
		for _, s := range channels {
			for _, r := range s.receivers {
				if r.open && !yield(broadcast.ReceiverInfo{Label: label(int(r.label)), Backlog: uint64(s.sent - r.pos), Lost: uint64(r.lost)}) {
					return
				}
			}
		}
	})
}

func renderReceivers(all iter.Seq[broadcast.ReceiverInfo]) string {
	var lines []string
	for r := range all {
		lines = append(lines, fmt.Sprint(r))
	}
	slices.Sort(lines)
	return strings.Join(lines, " ")
}

func label(n int) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprint("label ", n)
}
