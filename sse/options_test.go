package sse_test

import (
	"errors"
	"fmt"
	"io"
	"math"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

func events(data ...string) (es []sse.Event) {
	for _, text := range data {
		es = append(es, asData(text))
	}
	return es
}

func without(unwanted string) sse.Option {
	return sse.WithFilter(func(text string) bool { return text != unwanted })
}

var withGoodbye = sse.WithEnd(func(cause error) (sse.Event, bool) {
	return sse.Event{Type: "end", Data: cause.Error()}, true
})

// Each case streams a to e through a channel of two, so that three are missed.
func TestTheOptionsGiveTheSameStreamOnEveryCall(t *testing.T) {
	type receiver = *broadcast.Receiver[string]
	const missed, tail = "id: 3\nevent: missed\ndata: 3\n\n", "id: 4\ndata: d\n\nid: 5\ndata: e\n\n"
	goodbye := "event: end\ndata: " + broadcast.ErrClosed.Error() + "\n\n"
	with := func(opts ...sse.Option) func(receiver) []sse.Option {
		return func(receiver) []sse.Option { return opts }
	}
	snapshot := sse.WithMissed(func(n uint64) []sse.Event { return events("row", fmt.Sprint("for ", n)) })
	nothing := sse.WithMissed(func(uint64) []sse.Event { return nil })
	skipping := func(keep int) func(receiver) []sse.Option {
		return func(rx receiver) []sse.Option {
			return []sse.Option{sse.WithMissed(func(uint64) []sse.Event { rx.SkipToLast(keep); return events("now") })}
		}
	}
	for name, c := range map[string]struct {
		opts func(receiver) []sse.Option
		want string
	}{
		"none":             {with(), "id: 0\n\n" + missed + tail},
		"nil functions":    {with(snapshot, withGoodbye, sse.WithMissed(nil), sse.WithEnd(nil)), "id: 0\n\n" + missed + tail},
		"first":            {with(sse.WithFirst(events("x", "y")...)), "data: x\n\nid: 0\ndata: y\n\n" + missed + tail},
		"snapshot for gap": {with(snapshot), "id: 0\n\ndata: row\n\nid: 3\ndata: for 3\n\n" + tail},
		"nothing for gap":  {with(nothing), "id: 0\n\nid: 3\n\n" + tail},
		"skip some":        {skipping(1), "id: 0\n\nid: 4\ndata: now\n\nid: 5\ndata: e\n\n"},
		"skip all":         {skipping(0), "id: 0\n\nid: 5\ndata: now\n\n"},
		"filter":           {with(without("d")), "id: 0\n\n" + missed + "id: 5\ndata: e\n\n"},
		"filter the last":  {with(without("e")), "id: 0\n\n" + missed + "id: 4\ndata: d\n\n"},
		"filters and end":  {with(without("d"), without("e"), withGoodbye), "id: 0\n\n" + missed + "id: 5\n" + goodbye},
		"end":              {with(withGoodbye), "id: 0\n\n" + missed + tail + "id: 5\n" + goodbye},
		"end declined": {
			with(sse.WithEnd(func(error) (sse.Event, bool) { return asData("unsent"), false })), "id: 0\n\n" + missed + tail,
		},
		"own ids": {
			with(sse.WithID(strings.ToUpper), sse.WithFirst(asData("x")), withGoodbye),
			"data: x\n\nevent: missed\ndata: 3\n\nid: D\ndata: d\n\nid: E\ndata: e\n\n" + goodbye,
		},
		"awkward own ids": {
			with(nothing, sse.WithID(func(text string) string { return map[string]string{"e": " 1\r\ndata: 2\x003\n\r"}[text] })),
			"\n\ndata: d\n\nid:  1  data: 2 3  \ndata: e\n\n",
		},
	} {
		t.Run(name, func(t *testing.T) {
			onEachProtocol(t, nil, func(t *testing.T, rt route) {
				rx := ended(2, "a", "b", "c", "d", "e")
				client := rt.open(t, 0, rx, c.opts(rx)...)
				testkit.Equal(t, "stream", client.rest(), c.want)
				testkit.Equal(t, "result", client.result(), nil)
			})
		})
	}
}

func TestHeartbeatsCarryTheIDPastWhatIsLeftOut(t *testing.T) {
	for want, opt := range map[string]sse.Option{
		": heartbeat\nid: 3\n\n: heartbeat\nid: 5\n\n: heartbeat\n\n": nil,
		": heartbeat\n\n: heartbeat\n\n: heartbeat\n\n":               sse.WithID(strings.ToUpper),
	} {
		onEachProtocol(t, nil, func(t *testing.T, rt route) {
			tx, rx := broadcast.Channel[string](4)
			c := rt.connect(t, 0, rx, without("noise"), opt)
			go func() {
				defer tx.Close()
				for range 5 {
					time.Sleep(3 * time.Second)
					tx.Send("noise")
				}
				time.Sleep(16 * time.Second)
			}()
			testkit.Equal(t, "stream", c.rest(), want)
		})
	}
}

// The filter is slow, and its receiver is never empty.
func TestHeartbeatsGoOnWhileAFilterIsBusy(t *testing.T) {
	onEachProtocol(t, nil, func(t *testing.T, rt route) {
		rx := ended(4096, make([]string, 3000)...)
		c, began := rt.connect(t, 0, rx, sse.WithFilter(func(string) bool {
			time.Sleep(5 * time.Millisecond)
			return false
		})), time.Now()
		c.expect(": heartbeat")
		if took := time.Since(began); took > 12*time.Second {
			t.Errorf("the heartbeat came after %v", took)
		}
		c.expect("end")
	})
}

func TestWithEndIsAskedAboutEachKindOfClose(t *testing.T) {
	cause := errors.New("the job failed")
	onEachProtocol(t, nil, func(t *testing.T, rt route) {
		tx, rx := broadcast.Channel[string](4, broadcast.WithHistory())
		c := rt.connect(t, 0, rx, withGoodbye)
		rx.Close()
		testkit.Equal(t, "after rx.Close", c.rest(), "id: 0\nevent: end\ndata: "+broadcast.ErrClosed.Error()+"\n\n")
		testkit.Equal(t, "result", c.result(), nil)

		rx = tx.Subscribe()
		rx.Close()
		c = rt.connect(t, 0, rx, withGoodbye)
		c.expect("event: end\ndata: "+broadcast.ErrClosed.Error(), "end")
		testkit.Equal(t, "result for a receiver that was closed before", c.result(), nil)

		rx = tx.Subscribe()
		testkit.Send(t, tx, "last")
		tx.CloseWithError(cause)
		for _, messages := range []string{"id: 0\n\nid: 1\ndata: last\n\n", "id: 1\n\n"} { // and once more, for a client that returns
			c = rt.open(t, 0, rx, withGoodbye)
			got, err := c.rest(), c.result()
			if !errors.Is(err, cause) || got != fmt.Sprintf("%sid: 1\nevent: end\ndata: %v\n\n", messages, err) {
				t.Errorf("stream %q, error %v", got, err)
			}
			if rx, err = tx.Resume(rx.Bookmark()); err != nil {
				t.Fatal(err)
			}
		}
	})
}

func TestAClientThatReturnsToAFinishedKeyGetsTheLastEventAgain(t *testing.T) {
	cause := errors.New("the job is done")
	onEachProtocol(t, nil, func(t *testing.T, rt route) {
		jobs := broadcast.NewTopics[string, string](4, broadcast.WithHistory())
		rx := jobs.Subscribe("job")
		c := rt.connect(t, 0, rx, withGoodbye)
		jobs.Send("job", "100%")
		jobs.Finish("job", cause)
		first, err := c.rest(), c.result()
		goodbye := fmt.Sprintf("id: 1\nevent: end\ndata: %v\n\n", err)
		if !errors.Is(err, cause) || first != "id: 1\ndata: 100%\n\n"+goodbye {
			t.Errorf("stream %q, error %v", first, err)
		}

		if rx, err = jobs.Resume("job", rx.Bookmark()); err != nil {
			t.Fatal(err)
		}
		testkit.Equal(t, "second stream", rt.open(t, 0, rx, withGoodbye).rest(), "id: 1\n\n"+goodbye)
	})
}

func TestWithEndIsNotAskedAboutAClientThatIsGone(t *testing.T) {
	for name, leave := range map[string]func(*client){"left": func(c *client) { c.Body.Close() }, "stalled": func(*client) {}} {
		t.Run(name, func(t *testing.T) {
			onEachProtocol(t, nil, func(t *testing.T, rt route) {
				tx, rx := broadcast.Channel[string](4)
				c := rt.connect(t, 0, rx, sse.WithEnd(notAsked(t)))
				testkit.Send(t, tx, tooMuch)
				synctest.Wait()
				leave(c)
				testkit.Equal(t, "no error", c.result() == nil, name == "left")
			})
		})
	}
}

func TestAClientCutOffInASnapshotKeepsItsID(t *testing.T) {
	rows := events(slices.Repeat([]string{strings.Repeat("x", 300)}, 1000)...)
	for name, c := range map[string]struct {
		opt sse.Option
		ids int
	}{
		"first": {sse.WithFirst(rows...), 0},
		"gap":   {sse.WithMissed(func(uint64) []sse.Event { return rows }), 1}, // the starting id
	} {
		t.Run(name, func(t *testing.T) {
			onEachProtocol(t, nil, func(t *testing.T, rt route) {
				client := rt.open(t, 0, ended(1, "lost", "kept"), c.opt)
				var read strings.Builder
				if _, err := io.CopyN(&read, client.lines, 999*300); err != nil {
					t.Fatal(err)
				}
				testkit.Equal(t, "ids before the last row", strings.Count(read.String(), "id: "), c.ids)
			})
		})
	}
}

func TestTheRetryIsSpreadFromHalfToOneAndAHalf(t *testing.T) {
	for d, want := range map[time.Duration][2]uint64{
		time.Nanosecond:      {1, 1},
		time.Millisecond:     {1, 1},
		5 * time.Millisecond: {3, 7},
		time.Minute:          {30_000, 90_000},
		math.MaxInt64:        {math.MaxInt64/2_000_000 + 1, math.MaxInt64 * 3 / 2_000_000},
	} {
		delays := make([]uint64, 200)
		for i := range delays {
			w := httptest.NewRecorder()
			sse.Serve(w, get(), ended(1), asData, sse.WithRetry(d))
			fmt.Sscanf(w.Body.String(), "retry: %d", &delays[i])
		}
		low, high, quarter := slices.Min(delays), slices.Max(delays), (want[1]-want[0])/4
		if low < want[0] || low > want[0]+quarter || high > want[1] || high < want[1]-quarter {
			t.Errorf("WithRetry(%v) ranges from %d to %d ms", d, low, high)
		}
	}
}
