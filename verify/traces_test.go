package verify

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

func TestTokioTraces(t *testing.T) {
	data, err := os.ReadFile("testdata/tokio-traces.txt")
	if err != nil {
		t.Fatal(err)
	}
	cases := strings.Split(strings.TrimSpace(strings.ReplaceAll(string(data), "\r", "")), "\n\n")
	Equal(t, "cases", len(cases), 150)
	for i, text := range cases {
		var h handles
		for j, line := range strings.Split(text, "\n") {
			call, want, _ := strings.Cut(line, " -> ")
			if got := h.replay(t, strings.Fields(call)); got != want {
				t.Fatalf("case %d, line %d: %s -> %s, Tokio gave %s", i+1, j+1, call, got, want)
			}
		}
	}
}

type handles struct {
	s []*broadcast.Sender[int]
	r []*broadcast.Receiver[int]
	w []*broadcast.WeakSender[int]
}

// name adds a handle to its list and returns its name in the trace.
func name[H any](list *[]H, kind string, handle H) string {
	*list = append(*list, handle)
	return fmt.Sprint(kind, len(*list)-1)
}

func (h *handles) replay(t *testing.T, words []string) string {
	number := func(s string) int {
		n, err := strconv.Atoi(s)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	switch words[0] {
	case "new":
		name(&h.s, "s", broadcast.New[int](number(words[1])))
		return ""
	case "channel":
		s, r := broadcast.Channel[int](number(words[1]))
		name(&h.s, "s", s)
		name(&h.r, "r", r)
		return ""
	}
	switch i := number(words[1][1:]); words[0] + " " + words[1][:1] {
	case "send s":
		return Outcome(h.s[i].Send(number(words[2])))
	case "try-recv r":
		v, err := h.r[i].TryRecv()
		return Outcome(fmt.Sprint("value ", v), err)
	case "subscribe s":
		return name(&h.r, "r", h.s[i].Subscribe())
	case "resubscribe r":
		return name(&h.r, "r", h.r[i].Resubscribe())
	case "clone s":
		return name(&h.s, "s", h.s[i].Clone())
	case "clone w":
		return name(&h.w, "w", h.w[i].Clone())
	case "downgrade s":
		return name(&h.w, "w", h.s[i].Downgrade())
	case "upgrade w":
		if s, ok := h.w[i].Upgrade(); ok {
			return name(&h.s, "s", s)
		}
		return "none"
	case "close s":
		h.s[i].Close()
	case "close r":
		h.r[i].Close()
	case "close w":
		h.w[i].Close()
	case "len s":
		return fmt.Sprint(h.s[i].Len())
	case "len r":
		return fmt.Sprint(h.r[i].Len())
	case "is-empty s":
		return fmt.Sprint(h.s[i].IsEmpty())
	case "is-empty r":
		return fmt.Sprint(h.r[i].IsEmpty())
	case "is-closed r":
		return fmt.Sprint(h.r[i].IsClosed())
	case "receiver-count s":
		return fmt.Sprint(h.s[i].ReceiverCount())
	case "no-receivers s":
		return fmt.Sprint(Fired(h.s[i].NoReceivers()))
	case "counts s":
		return fmt.Sprint(h.s[i].StrongCount(), h.s[i].WeakCount())
	case "counts w":
		return fmt.Sprint(h.w[i].StrongCount(), h.w[i].WeakCount())
	case "counts r":
		return fmt.Sprint(h.r[i].SenderStrongCount(), h.r[i].SenderWeakCount())
	default:
		t.Fatalf("unknown call %q", words)
	}
	return ""
}
