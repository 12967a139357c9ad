package verify

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"runtime"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

// A note is a message that says where it belongs in its sender's order.
type note struct{ sender, seq int }

// A tally is what one receiver saw.
type tally struct {
	received, missed uint64
	order            uint64 // a hash of the messages in order
}

const styles = 6

// consume receives until the channel closes, in the manner that style picks,
// and checks that each sender's notes arrive in order.
func consume(ctx context.Context, rx *broadcast.Receiver[*note], style int) (t tally, wrong error) {
	order, last, buf := fnv.New64a(), map[int]int{}, make([]*note, 5)
	got := func(m *note) {
		if m.seq <= last[m.sender] {
			wrong = fmt.Errorf("sender %d: %d after %d", m.sender, m.seq, last[m.sender])
		}
		last[m.sender] = m.seq
		t.received++
		order.Write([]byte{byte(m.sender)})
	}
	missed := func(n uint64) { t.missed += n }
	for {
		var err error
		n := 1
		switch style % styles {
		case 0:
			buf[0], err = rx.Recv(ctx)
		case 1:
			n, err = rx.RecvBatch(ctx, buf)
		case 2:
			<-rx.Ready()
			buf[0], err = rx.TryRecv()
		case 3: // every wait races a cancellation
			brief, cancel := context.WithCancel(ctx)
			go cancel()
			if buf[0], err = rx.Recv(brief); err == context.Canceled && ctx.Err() == nil {
				runtime.Gosched() // or this and the cancel hand a processor back and forth for a whole time slice
				continue
			}
		case 4:
			<-rx.Consume(ctx, got, missed)
			err = rx.Err()
		case 5:
			for m := range rx.Chan(ctx, missed) {
				got(m)
			}
			err = rx.Err()
		}
		if lag, ok := errors.AsType[*broadcast.LaggedError](err); ok {
			missed(lag.Missed)
			continue
		} else if err == broadcast.ErrClosed {
			t.order = order.Sum64()
			return t, wrong
		} else if err != nil {
			return t, err
		}
		for _, m := range buf[:n] {
			got(m)
		}
	}
}

// stress runs four senders against receivers of every style, while other
// receivers come and go and the collector drives the release of values.
func stress(t *testing.T, capacity, each int, send func(tx *broadcast.Sender[*note], ms []*note) error) (tallies []tally, sent uint64) {
	const senders = 4
	tx := broadcast.New[*note](capacity)
	g, ctx := errgroup.WithContext(t.Context())
	tallies = make([]tally, 2*styles)
	for i := range tallies {
		rx := tx.Subscribe()
		g.Go(func() (err error) {
			defer rx.Close()
			tallies[i], err = consume(ctx, rx, i)
			return err
		})
	}
	for id := range senders {
		tx := tx.Clone()
		g.Go(func() error {
			defer tx.Close()
			for seq := 1; seq <= each; seq += 2 {
				if err := send(tx, []*note{{id, seq}, {id, seq + 1}}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	g.Go(func() error {
		for i := 0; tx.StrongCount() > 0; i++ {
			rx := tx.Subscribe()
			clone := rx.Clone()
			go clone.Close()
			rx.AfterLag(func() { rx.Close() })
			done := rx.Consume(ctx, func(*note) { rx.SkipToLast(1) }, nil)
			runtime.Gosched()
			rx.Unsubscribe()
			<-done
			if m, err := clone.Recv(ctx); err == nil && m == nil {
				return errors.New("received a released value")
			}
			clone.Close()
			if tx.Stats(); i%500 == 0 {
				runtime.GC()
			}
			runtime.Gosched()
		}
		return nil
	})
	tx.Close()
	if err := g.Wait(); err != nil {
		t.Fatal(err)
	}
	Equal(t, "receivers left", tx.ReceiverCount(), 0)
	return tallies, uint64(senders * each)
}

func TestStressAccountsForEveryMessage(t *testing.T) {
	for _, capacity := range []int{1, 2, 64} {
		tallies, sent := stress(t, capacity, Scaled(10_000), func(tx *broadcast.Sender[*note], ms []*note) error {
			if ms[0].seq%8 == 1 {
				runtime.Gosched()
				_, err := tx.SendBatch(ms)
				return err
			}
			_, err0 := tx.Send(ms[0])
			_, err1 := tx.Send(ms[1])
			return errors.Join(err0, err1)
		})
		for _, got := range tallies {
			Equal(t, "received plus missed", got.received+got.missed, sent)
		}
	}
}

func TestStressSendWaitLosesNothing(t *testing.T) {
	for _, capacity := range []int{1, 2, 64} {
		tallies, sent := stress(t, capacity, Scaled(2_000), func(tx *broadcast.Sender[*note], ms []*note) error {
			_, err0 := tx.SendWait(t.Context(), ms[0])
			_, err1 := tx.SendWait(t.Context(), ms[1])
			return errors.Join(err0, err1)
		})
		want := slices.Repeat([]tally{{received: sent, order: tallies[0].order}}, len(tallies))
		if !slices.Equal(tallies, want) {
			t.Errorf("capacity %d: tallies %v, want %v", capacity, tallies, want)
		}
	}
}

// With one message in flight, a lost wakeup is a deadlock.
func TestStressPingPong(t *testing.T) {
	ping, pinged := broadcast.Channel[int](1)
	pong, ponged := broadcast.Channel[int](1)
	var g errgroup.Group
	g.Go(func() error {
		for v, err := range pinged.All(t.Context()) {
			if err != nil {
				return err
			}
			pong.Send(v)
		}
		return nil
	})
	for i := range Scaled(100_000) {
		ping.Send(i)
		if v, err := ponged.Recv(t.Context()); v != i || err != nil {
			t.Fatalf("round %d: got %d, %v", i, v, err)
		}
	}
	ping.Close()
	Equal(t, "echo", g.Wait(), nil)
}

func TestStressCloseDuringEveryCall(t *testing.T) {
	for range Scaled(2_000) {
		keep, bystander := broadcast.Channel[int](8)
		tx, weak, rx := keep.Clone(), keep.Downgrade(), keep.Subscribe()
		Send(t, keep, 1, 2)
		var g errgroup.Group
		for _, call := range []func(){
			tx.Close, tx.Close, weak.Close, weak.Close, rx.Close, rx.Close, rx.Unsubscribe,
			func() { tx.Clone().Close(); tx.Downgrade().Close(); tx.Subscribe().Close() },
			func() { rx.Clone().Close(); rx.Resubscribe().Close(); rx.Len(); weak.Clone().Close() },
			func() { rx.AfterLag(func() { t.Error("nothing was missed") }); tx.MaxBacklog() },
			func() { keep.Send(3) },
			func() {
				if s, ok := weak.Upgrade(); ok {
					s.Close()
				}
			},
			func() {
				for range rx.All(t.Context()) {
				}
			},
		} {
			g.Go(func() error { call(); return nil })
		}
		g.Wait()
		got := fmt.Sprint(Drain(bystander), "; ", keep.StrongCount(), keep.WeakCount(), keep.ReceiverCount(), keep.Len())
		Equal(t, "messages; senders, weak senders, receivers, Len", got, "1, 2, 3, empty; 1 0 1 0")
	}
}
