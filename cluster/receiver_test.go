package cluster_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

func TestLocalLag(t *testing.T) {
	ctx := begin(t)
	topic := open(ctx, t, connect(t, startServer(t)), 4)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 10)
	arrived(ctx, t, topic, 9)
	expect(ctx, t, rx, 10, "-6 6 7 8 9")
}

func TestReceivedPlusMissedEqualsSent(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	const sent = 1000
	l := newLink(t, srv)
	sender, topic := open(ctx, t, connect(t, srv), 2), open(ctx, t, l.nc, 2)
	var g errgroup.Group
	for range 8 {
		rx := subscribe(ctx, t, topic)
		g.Go(func() error {
			for counted := 0; counted < sent; {
				v, err := rx.Recv(ctx)
				if lag, ok := err.(*broadcast.LaggedError); ok {
					counted += int(lag.Missed)
				} else if err != nil || v != counted {
					return fmt.Errorf("got %d, %v at position %d", v, err, counted)
				} else {
					counted++
				}
				if rx.Position() != uint64(counted) {
					return fmt.Errorf("position %d after counting %d", rx.Position(), counted)
				}
			}
			return nil
		})
	}
	for i := 0; i < sent; i += 200 {
		send(ctx, t, sender, i, i+50)
		l.cut(ctx)
		send(ctx, t, sender, i+50, i+100)
		l.restore(srv)
		send(ctx, t, sender, i+100, i+200)
		arrived(ctx, t, topic, uint64(i+199))
	}
	must(t, g.Wait())
}

func TestCancelAndCloseWinOverAWaitingMessage(t *testing.T) {
	ctx := begin(t)
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	topic := open(ctx, t, connect(t, startServer(t)), 2)
	send(ctx, t, topic, 0, 4)
	arrived(ctx, t, topic, 3)

	// After a lag the receiver has the next message in hand, which is a path of its own.
	for _, start := range []struct {
		position uint64
		first    string
	}{{2, ""}, {0, "-2"}} {
		rx := subscribeAt(ctx, t, topic, start.position)
		expect(ctx, t, rx, 2, start.first)
		_, err := rx.Recv(cancelled)
		wantError(t, err, "", context.Canceled)
		expect(ctx, t, rx, 4, "2 3")

		rx = subscribeAt(ctx, t, topic, start.position)
		expect(ctx, t, rx, 2, start.first)
		rx.Close()
		_, err = rx.Recv(ctx)
		wantError(t, err, "", broadcast.ErrClosed)
		equal(t, "position", rx.Position(), 2)
	}

	_, err := topic.Send(cancelled, 4)
	wantError(t, err, "", context.Canceled)
	send(ctx, t, topic, 4, 5) // so the cancelled one stored nothing
}

func TestReceiverCloseEndsRecv(t *testing.T) {
	ctx := begin(t)
	rx := subscribe(ctx, t, open(ctx, t, connect(t, startServer(t)), 2))
	go rx.Close()
	_, err := rx.Recv(ctx)
	wantError(t, err, "", broadcast.ErrClosed)
}

func TestUndecodableMessage(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := open(ctx, t, nc, 8)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 1)
	_, err := openOf[string](ctx, t, nc, 8).Send(ctx, "not a number")
	must(t, err)
	send(ctx, t, topic, 2, 3)
	expect(ctx, t, rx, 3, "0 ?1 2")

	_, err = subscribeAt(ctx, t, topic, 1).Recv(ctx)
	wantError(t, err, "position 1")
	if _, ok := errors.AsType[*json.UnmarshalTypeError](err); !ok {
		t.Errorf("%v does not wrap the codec's error", err)
	}
}

func TestAll(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	topic, failing := open(ctx, t, nc, 4), open(ctx, t, nc, 4)
	send(ctx, t, topic, 0, 3)
	_, err := openOf[string](ctx, t, nc, 4).Send(ctx, "not a number")
	must(t, err)
	send(ctx, t, topic, 4, 6)
	arrived(ctx, t, topic, 5)
	arrived(ctx, t, failing, 5)

	collect := func(rx *cluster.Receiver[int], limit int) (got []string) {
		for v, err := range rx.All(ctx) {
			if got = append(got, fmt.Sprintf("%d %T", v, err)); errors.Is(err, cluster.ErrStreamLost) {
				got[len(got)-1] = "lost"
			}
			if len(got) == limit {
				break
			}
		}
		return got
	}
	rx := subscribeAt(ctx, t, topic, 0)
	topic.Close()
	lag := fmt.Sprintf("0 %T", &broadcast.LaggedError{})
	equal(t, "before the break", collect(rx, 2), []string{lag, "2 <nil>"})
	equal(t, "after it", collect(rx, 9), []string{"0 *cluster.DecodeError", "4 <nil>", "5 <nil>"})

	rx = subscribeAt(ctx, t, failing, 5)
	must(t, operator(t, nc).DeleteStream(ctx, streamName))
	equal(t, "with a cause", collect(rx, 9), []string{"5 <nil>", "lost"})
}
