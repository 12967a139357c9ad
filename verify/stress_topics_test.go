package verify

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

type keyedNote = broadcast.Message[int, *note]

const (
	topicSenders = 3
	stressKeys   = 4
)

func (n *note) key() int { return n.seq % stressKeys }

// noteBytes is a limit that holds one to three notes of a sender.
var noteBytes = broadcast.WithMaxBytes(5, func(n *note) int { return n.seq % 7 })

// readInbox reads rx to its end, in the manner that style picks. It checks that
// each sender's notes arrive once, in order, and under their own keys.
func readInbox(ctx context.Context, rx *broadcast.Receiver[keyedNote], style int, drop bool) (t tally, wrong error) {
	var last [topicSenders]int
	got := func(m keyedNote) {
		if n := m.Value; n.seq <= last[n.sender] || m.Key != n.key() {
			wrong = fmt.Errorf("sender %d: %d under key %d, after %d", n.sender, n.seq, m.Key, last[n.sender])
		}
		last[m.Value.sender] = m.Value.seq
		t.received++
	}
	missed := func(n uint64) { t.missed += n }
	switch style % 3 {
	case 0:
		for m, err := range rx.All(ctx) {
			if lag, ok := err.(*broadcast.LaggedError); ok {
				missed(lag.Missed)
			} else if err != nil {
				return t, err
			} else {
				got(m)
			}
		}
	case 1:
		<-rx.Consume(ctx, got, missed)
	case 2:
		ch := make(chan keyedNote, 2)
		rx.Forward(ctx, ch, broadcast.ForwardOptions{DropWhenFull: drop, Close: true, OnLag: missed})
		for m := range ch {
			got(m)
		}
	}
	return t, wrong
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// repeatUntil calls f in a goroutine of g until stop is set.
func repeatUntil(g *errgroup.Group, stop *atomic.Bool, f func(i int) error) {
	g.Go(func() error {
		for i := 0; !stop.Load(); i++ {
			if err := f(i); err != nil {
				return err
			}
			runtime.Gosched()
		}
		return nil
	})
}

// sendNotes has each sender send its notes in turn to the keys, and waits for them.
func sendNotes(each int, send func(n *note) error) error {
	var g errgroup.Group
	for id := range topicSenders {
		g.Go(func() error {
			for seq := 1; seq <= each; seq++ {
				if err := send(&note{id, seq}); err != nil {
					return err
				}
				if seq%16 == 0 {
					runtime.Gosched()
				}
			}
			return nil
		})
	}
	return g.Wait()
}

// stressInboxes sends to inboxes that want everything, by keys, by Match, by both,
// and by one and the other in turn. Meanwhile topics and other inboxes come and go.
func stressInboxes(t *testing.T, each int, lossless bool, opts ...broadcast.Option) {
	ts, keys := broadcast.NewTopics[int, *note](2, opts...), []int{0, 1, 2, 3}
	all := func(int, *note) bool { return true }
	var stop atomic.Bool
	var readers, churn errgroup.Group
	for i := range 12 {
		in := ts.NewInbox(1 << (i % 5))
		if i%4 != 1 {
			in.Add(keys...)
		}
		if i%4 == 1 || i%4 == 2 {
			in.Match(all)
		}
		if i%4 == 3 {
			repeatUntil(&churn, &stop, func(int) error {
				in.Match(all)
				in.Remove(keys...)
				in.Add(keys...)
				in.Match(nil)
				return nil
			})
		}
		receivers := []*broadcast.Receiver[keyedNote]{in.Receiver}
		if i >= 8 {
			receivers = append(receivers, in.Clone())
		}
		for style, rx := range receivers {
			readers.Go(func() error {
				got, err := readInbox(t.Context(), rx, i+style, !lossless)
				if err == nil && (got.received+got.missed != uint64(topicSenders*each) || lossless && got.missed != 0) {
					err = fmt.Errorf("inbox %d: received %d and missed %d of %d", i, got.received, got.missed, topicSenders*each)
				}
				return err
			})
		}
	}
	repeatUntil(&churn, &stop, func(i int) error {
		in, rx := ts.NewInbox(2), ts.Subscribe(i%stressKeys)
		in.Add(keys[i%stressKeys:]...)
		in.Match(all)
		runtime.Gosched()
		go rx.Close()
		in.Unsubscribe()
		_, err := readInbox(t.Context(), in.Receiver, i, true)
		return err
	})

	err := sendNotes(each, func(n *note) (err error) {
		var reached int
		if lossless {
			reached, err = ts.SendWait(t.Context(), n.key(), n)
		} else {
			reached, err = ts.Send(n.key(), n)
		}
		if err == nil && reached < 12 {
			err = fmt.Errorf("a send reached %d", reached)
		}
		return err
	})
	stop.Store(true)
	err = errors.Join(err, churn.Wait())
	ts.Close()
	noError(t, errors.Join(err, ts.Flush(t.Context()), readers.Wait()))
}

func TestStressInboxesAccountForEveryMessage(t *testing.T) {
	stressInboxes(t, Scaled(5_000), false)
	stressInboxes(t, Scaled(5_000), false, noteBytes, broadcast.WithMaxAge(time.Millisecond))
}

func TestStressSendWaitToInboxesLosesNothing(t *testing.T) {
	stressInboxes(t, Scaled(1_000), true)
	stressInboxes(t, Scaled(1_000), true, noteBytes, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(1))
}

// Senders hand a turn round, so each send happens before the next.
func TestStressInboxOrdersSendsAcrossKeys(t *testing.T) {
	ts, sent := broadcast.NewTopics[int, int](1), Scaled(20_000)
	in := ts.NewInbox(8)
	in.Add(0, 1)
	in.Match(func(key, _ int) bool { return key > 0 })
	turn := make(chan int, 1)
	var g errgroup.Group
	for key := range 3 {
		g.Go(func() error {
			for i := range turn {
				if i == sent {
					close(turn)
					break
				}
				ts.SendWait(t.Context(), key, i)
				turn <- i + 1
			}
			return nil
		})
	}
	turn <- 0
	for i := range sent {
		if m, err := in.Recv(t.Context()); m.Value != i || err != nil {
			t.Fatalf("message %d: got %v, %v", i, m, err)
		}
	}
	g.Wait()
}

// A subscriber leaves only once a call for its key has served it, so a lost call is a
// deadlock.
func TestStressWhileSubscribed(t *testing.T) {
	ts := broadcast.NewTopics[int, int](1)
	var running [2]atomic.Int32
	done := ts.WhileSubscribed(t.Context(), func(ctx context.Context, key int) {
		if running[key].Add(1) != 1 {
			t.Errorf("calls for key %d overlap", key)
		}
		defer running[key].Add(-1)
		for ctx.Err() == nil {
			if _, err := ts.Send(key, key); err != nil && err != broadcast.ErrClosed && ctx.Err() == nil {
				t.Errorf("Send while the context lives: %v", err)
			}
			runtime.Gosched()
		}
	})
	var g errgroup.Group
	for id := range 4 {
		g.Go(func() error {
			for i := range Scaled(3_000) {
				key := (id + i/8) % len(running)
				if (id+i)%3 == 0 {
					in := ts.NewInbox(1)
					in.Add(key)
					<-in.Ready()
					in.Close()
					continue
				}
				rx := ts.Subscribe(key)
				if i%2 == 0 {
					<-rx.Ready()
				}
				if i%64 == 0 {
					ts.CloseTopic(key, nil)
				}
				rx.Close()
			}
			return nil
		})
	}
	g.Wait()
	Equal(t, "keys", ts.Len(), 0)
	ts.Subscribe(0)
	ts.Close()
	<-done
	Equal(t, "calls running after done", running[0].Load()+running[1].Load(), 0)
}

// Each client has a key of its own, which is evicted or expires whenever it is
// away. It must never miss a message in silence, nor any while it is there.
func TestStressEvictionAndExpiryLoseNothing(t *testing.T) {
	const clients = 4
	idle, age := broadcast.WithMaxIdleTopics(1), broadcast.WithMaxAge(20*time.Microsecond)
	for _, opts := range [][]broadcast.Option{{idle, broadcast.WithHistory()}, {age}, {age, idle}} {
		ts := broadcast.NewTopics[int, int](4, opts...)
		var g errgroup.Group
		for key := range clients {
			g.Go(func() error { return comeAndGo(ts, key, Scaled(5_000)) })
		}
		noError(t, g.Wait())
		for key := range clients {
			ts.CloseTopic(key, nil)
		}
		Equal(t, "topics", ts.Len(), 0)
	}
}

func comeAndGo(ts *broadcast.Topics[int, int], key, rounds int) error {
	rx := ts.Subscribe(key)
	for i := range rounds {
		reached, err := ts.Send(key, i)
		runtime.Gosched()
		if got, want := Outcome(reached, err)+"; "+Drain(rx), fmt.Sprint("1; ", i, ", empty"); got != want {
			return fmt.Errorf("subscribed to key %d: %q, want %q", key, got, want)
		}
		rx.Close()
		for range i % 4 {
			runtime.Gosched()
		}
		if got := Outcome(ts.Send(key, -1)); got != "0" {
			return fmt.Errorf("Send to idle key %d: %s", key, got)
		}
		if rx, err = ts.Resume(key, rx.Bookmark()); err == broadcast.ErrStaleBookmark {
			rx = ts.Subscribe(key)
		} else if got := Drain(rx); got != "-1, empty" && got != "lagged 1, empty" {
			return fmt.Errorf("resumed key %d: %q", key, got)
		}
	}
	rx.Close()
	return nil
}

// Racing evictions refuse no send, and take neither too many topics nor too few.
func TestStressMaxIdleTopicsHoldsAtRest(t *testing.T) {
	const limit = 8
	ts := broadcast.NewTopics[int, *note](2, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(limit))
	noError(t, sendNotes(Scaled(10_000), func(n *note) error {
		key := n.seq * (n.sender + 1) % 37
		_, err := ts.Send(key, n)
		switch n.seq % 5 {
		case 0:
			ts.SubscribeLast(key, 1).Close()
		case 1:
			in := ts.NewInbox(1)
			in.Add(key, key+1)
			in.Close()
		}
		return err
	}))
	Equal(t, "topics", ts.Len(), limit)
}

// Receivers of every style read one channel under each limit, while others resume.
func TestStressLimitsAccountForEveryMessage(t *testing.T) {
	age := broadcast.WithMaxAge(20 * time.Microsecond)
	for _, lossless := range []bool{false, true} {
		for _, opts := range [][]broadcast.Option{{age}, {noteBytes}, {age, noteBytes}} {
			stressLimits(t, Scaled(2_000), lossless, broadcast.New[*note](8, opts...))
		}
	}
}

func stressLimits(t *testing.T, each int, lossless bool, tx *broadcast.Sender[*note]) {
	sent := uint64(topicSenders * each)
	var g errgroup.Group
	for style := range styles {
		rx := tx.Subscribe()
		g.Go(func() error {
			defer rx.Close()
			got, err := consume(t.Context(), rx, style)
			if err == nil && (got.received+got.missed != sent || lossless && got.missed != 0) {
				err = fmt.Errorf("style %d: received %d and missed %d of %d", style, got.received, got.missed, sent)
			}
			return err
		})
	}
	first := tx.Subscribe()
	first.Close()
	g.Go(func() error {
		var seen uint64
		for bookmark := first.Bookmark(); !tx.IsClosed() || seen < tx.Stats().Sent; runtime.Gosched() {
			rx, err := tx.Resume(bookmark)
			if err != nil {
				return err
			}
			runtime.Gosched()
			rx.Unsubscribe()
			got, err := consume(t.Context(), rx, 0)
			seen, bookmark = seen+got.received+got.missed, rx.Bookmark()
			if err != nil || seen != bookmark.Position {
				return fmt.Errorf("resumer: at %d after %d received or missed: %v", bookmark.Position, seen, err)
			}
		}
		return nil
	})
	err := sendNotes(each, func(n *note) (err error) {
		switch {
		case lossless:
			_, err = tx.SendWait(t.Context(), n)
		case n.seq%4 == 0:
			_, err = tx.SendBatch([]*note{{n.sender, n.seq - 1}, n})
		case n.seq%4 < 3: // the third goes with the fourth
			_, err = tx.Send(n)
		}
		return err
	})
	tx.Close()
	noError(t, errors.Join(err, g.Wait()))
}
