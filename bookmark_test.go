package broadcast_test

import (
	"bytes"
	"encoding/json"
	"math"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

const stale = "stale"

// resumed renders the result of a Resume: all that it replays, or its error.
func resumed[T any](rx *broadcast.Receiver[T], err error) string {
	switch {
	case err == broadcast.ErrStaleBookmark && rx == nil:
		return stale
	case err != nil:
		return err.Error()
	}
	return replayed(rx)
}

// replayed drains rx and closes it.
func replayed[T any](rx *broadcast.Receiver[T]) string {
	defer rx.Close()
	return Drain(rx)
}

func TestResume(t *testing.T) {
	for _, origin := range []uint64{0, 1<<32 - 2} {
		tx, rx := broadcast.Channel[int](2, broadcast.WithHistory(), WithOrigin(origin))
		epoch := rx.Bookmark().Epoch
		Send(t, tx, 1, 2, 3)
		for offset, want := range []string{"lagged 1, 2, 3, empty", "2, 3, empty", "3, empty", "empty", stale} {
			Equal(t, "Resume", resumed(tx.Resume(broadcast.Bookmark{Epoch: epoch, Position: origin + uint64(offset)})), want)
		}
		for _, b := range []broadcast.Bookmark{{}, {Position: origin}, {Epoch: epoch + 1, Position: origin}, {Epoch: epoch, Position: math.MaxUint64}} {
			Equal(t, "Resume of "+b.String(), resumed(tx.Resume(b)), stale)
		}
		Equal(t, "receivers", tx.ReceiverCount(), 1)
		rx.SkipToLast(1)
		rx.Close()
		tx.Close()
		Equal(t, "Bookmark of a closed receiver", rx.Bookmark(), broadcast.Bookmark{Epoch: epoch, Position: origin + 2})
		Equal(t, "Resume on a closed channel", resumed(tx.Resume(rx.Bookmark())), "3, closed")
	}
}

func TestResumeWithoutHistoryCountsTheGap(t *testing.T) {
	tx, rx := broadcast.Channel[int](4)
	Send(t, tx, 1, 2)
	Equal(t, "Resume", resumed(tx.Resume(rx.Bookmark())), "lagged 2, empty")
}

func TestResumeAfterCloseTopicIsStale(t *testing.T) {
	ts := broadcast.NewTopics[string, int](16, broadcast.WithHistory())
	rx := ts.Subscribe("job")
	sendEach(ts, 1, "job", "job", "job", "job", "job")
	Drain(rx)
	saved := rx.Bookmark()
	Equal(t, "in its own life", resumed(ts.Resume("job", saved)), "empty")
	ts.CloseTopic("job", nil)
	Equal(t, "with no topic", resumed(ts.Resume("job", saved)), stale)
	haveKeys(t, ts)
	restarted := broadcast.NewTopics[string, int](16, broadcast.WithHistory())
	for i := range 8 {
		ts.Send("job", i)
		ts.Send("other", i)
		restarted.Send("job", i)
	}
	Equal(t, "in the next life", resumed(ts.Resume("job", saved)), stale)
	Equal(t, "in another Topics", resumed(restarted.Resume("job", saved)), stale)
	Equal(t, "under another key", resumed(ts.Resume("other", ts.Subscribe("job").Bookmark())), stale)
	Equal(t, "receivers", ts.Stats("other").Receivers, 0)
}

func TestResumeAfterALapseIsStale(t *testing.T) {
	ts := broadcast.NewTopics[string, int](4)
	rx := ts.Subscribe("a")
	saved := rx.Bookmark()
	rx.Close()
	sendEach(ts, 1, "a", "a", "a")
	Equal(t, "with no topic", resumed(ts.Resume("a", saved)), stale)
	Equal(t, "the zero Bookmark", resumed(ts.Resume("a", broadcast.Bookmark{})), stale)
	haveKeys(t, ts)
	rx.Resubscribe()
	Equal(t, "in the next life", resumed(ts.Resume("a", saved)), stale)
}

func TestEpochsDiffer(t *testing.T) {
	ts, seen := broadcast.NewTopics[int, int](1), map[uint64]bool{0: true}
	for range 1000 {
		for _, rx := range []*broadcast.Receiver[int]{broadcast.New[int](1).Subscribe(), ts.Subscribe(0)} {
			clone, again, epoch := rx.Clone(), rx.Resubscribe(), rx.Bookmark().Epoch
			if seen[epoch] || clone.Bookmark().Epoch != epoch || again.Bookmark().Epoch != epoch {
				t.Fatalf("bookmarks %v, %v and %v, after %d epochs", rx.Bookmark(), clone.Bookmark(), again.Bookmark(), len(seen))
			}
			seen[epoch] = true
		}
		ts.CloseTopic(0, nil)
	}
}

func TestEpochsDifferBetweenRuns(t *testing.T) {
	const child = "BROADCAST_TEST_PRINT_BOOKMARK"
	if os.Getenv(child) != "" {
		os.Stdout.WriteString(broadcast.New[int](1).Subscribe().Bookmark().String() + "\n")
		return
	}
	var runs [2]broadcast.Bookmark
	for i := range runs {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), child+"=1", "GORACE=atexit_sleep_ms=0")
		out, err := cmd.Output()
		Equal(t, "the child's exit", err, nil)
		line, _, _ := bytes.Cut(out, []byte("\n"))
		Equal(t, "the child's bookmark", runs[i].UnmarshalText(line), nil)
	}
	if runs[0] == runs[1] {
		t.Errorf("both runs gave %v", runs[0])
	}
}

var bookmarkTexts = map[string]broadcast.Bookmark{
	"0000000000000000-0":                    {},
	"00000000000000ab-10":                   {Epoch: 0xab, Position: 10},
	"ffffffffffffffff-18446744073709551615": {Epoch: math.MaxUint64, Position: math.MaxUint64},
}

var malformedBookmarks = []string{
	"", "-", "1", "ab-10", "00000000000000ab", "00000000000000ab-", "00000000000000AB-10", "000000000000000ab-10",
	"00000000000000ab-010", "00000000000000ab-+1", "00000000000000ab--1", "00000000000000ab-1-2", "00000000000000ab-1_0",
	"0x000000000000ab-10", "00000000000000ag-10", " 00000000000000ab-10", "00000000000000ab-10\n", "00000000000000ab-1\x00",
	"00000000000000ab-１", "ffffffffffffffff-18446744073709551616", "00000000000000ab-" + strings.Repeat("1", 100),
}

func TestBookmarkText(t *testing.T) {
	for text, b := range bookmarkTexts {
		Equal(t, "String", b.String(), text)
		encoded, err := json.Marshal(b)
		Equal(t, "as JSON", Outcome(string(encoded), err), `"`+text+`"`)
		decoded := broadcast.Bookmark{Epoch: 1, Position: 1}
		Equal(t, "from JSON", []any{json.Unmarshal(encoded, &decoded), decoded}, []any{nil, b})
	}
}

func TestOverlongBookmarkCostsNothing(t *testing.T) {
	text := []byte("00000000000000ab-" + strings.Repeat("1", 1<<20))
	var err error
	_, size := allocated(func() { err = new(broadcast.Bookmark).UnmarshalText(text) })
	atMost(t, "bytes allocated", size, 64<<10)
	if err == nil || len(err.Error()) > 200 {
		t.Errorf("error %.300v", err)
	}
}

var bookmarkSyntax = regexp.MustCompile(`\A[0-9a-f]{16}-(0|[1-9][0-9]{0,19})\z`)

func FuzzBookmarkText(f *testing.F) {
	for text, b := range bookmarkTexts {
		f.Add([]byte(text), b.Epoch, b.Position)
	}
	for _, text := range malformedBookmarks {
		f.Add([]byte(text), uint64(1), uint64(2))
	}
	f.Fuzz(func(t *testing.T, text []byte, epoch, position uint64) {
		old := broadcast.Bookmark{Epoch: epoch, Position: position}
		own, err := old.MarshalText()
		var b broadcast.Bookmark
		if err != nil || b.UnmarshalText(own) != nil || b != old || len(own) > 37 || url.QueryEscape(string(own)) != old.String() {
			t.Fatalf("%#v gives %q and %v, and comes back as %#v", old, own, err, b)
		}

		const greatest = "ffffffffffffffff-18446744073709551615"
		valid := bookmarkSyntax.Match(text) && (len(text) < len(greatest) || string(text[17:]) <= greatest[17:])
		switch err := b.UnmarshalText(text); {
		case valid != (err == nil):
			t.Fatalf("%q: error %v", text, err)
		case valid && b.String() != string(text), !valid && b != old:
			t.Fatalf("%q turns %v into %v, with error %v", text, old, b, err)
		}
	})
}
