package cluster_test

import (
	"context"
	"testing"

	"github.com/nats-io/nats.go"
)

// An instance is the sending half of a Topic or of one key.
type instance func(v int) (position uint64, err error)

// An acknowledgement or a message is lost, others follow, and the server restarts.
func TestSendAcrossARestart(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for attempts to time out")
	}
	t.Parallel()
	const capacity, unknown = 4, -1
	kinds := map[string]func(context.Context, *testing.T, *nats.Conn) instance{
		"topic": func(ctx context.Context, t *testing.T, nc *nats.Conn) instance {
			topic := open(ctx, t, nc, capacity)
			return func(v int) (uint64, error) { return topic.Send(ctx, v) }
		},
		"key": func(ctx context.Context, t *testing.T, nc *nats.Conn) instance {
			needServer(t, 2, 12, 2)
			rooms := openKeys(ctx, t, nc, capacity)
			return func(v int) (uint64, error) { return rooms.Send(ctx, "k", v) }
		},
	}
	for name, c := range map[string]struct {
		stored     bool
		others     int
		topic, key int // the position that Send returns
	}{
		"stored and still kept":         {true, capacity - 1, 1, 1},
		"stored and just pushed out":    {true, capacity, unknown, 1}, // the next stamp shows it
		"stored and long gone":          {true, 3 * capacity, unknown, unknown},
		"lost and overtaken":            {false, capacity, 1 + capacity, 1 + capacity},
		"lost, with no way to prove it": {false, 3 * capacity, unknown, unknown},
	} {
		for kind, want := range map[string]int{"topic": c.topic, "key": c.key} {
			t.Run(kind+" "+name, func(t *testing.T) {
				ctx, dir := begin(t), t.TempDir()
				srv := startServer(t, storeIn(dir))
				l, nc := newLink(t, srv), connect(t, srv)
				sender, other := kinds[kind](ctx, t, l.nc), kinds[kind](ctx, t, nc)
				_, err := sender(0)
				must(t, err)

				length := 1 + c.others
				var lost <-chan struct{}
				if l.deafen(); !c.stored {
					lost = l.lose("HPUB broadcast.")
				}
				var position uint64
				result := make(chan error, 1)
				go func() {
					var err error
					position, err = sender(1)
					result <- err
				}()
				if c.stored {
					length++
					poll(t, "the message", func() bool { return streamOf(ctx, t, nc).CachedInfo().State.LastSeq == 2 })
				} else {
					<-lost
				}
				l.cut(ctx)
				for range c.others {
					_, err := other(2)
					must(t, err)
				}
				stopServer(srv)
				l.restore(startServer(t, storeIn(dir)))

				if err := <-result; want == unknown {
					wantError(t, err, "may or may not have been stored")
				} else {
					must(t, err)
					equal(t, "position", int(position), want)
					length = max(length, want+1)
				}
				position, err = sender(3)
				must(t, err)
				equal(t, "messages so far", int(position), length)
			})
		}
	}
}

// Nothing was published, so no restart can make the outcome unknown.
func TestSendThatWaitsOutARestart(t *testing.T) {
	ctx, dir := begin(t), t.TempDir()
	srv := startServer(t, storeIn(dir))
	l := newLink(t, srv)
	sender, other := open(ctx, t, l.nc, 2), open(ctx, t, connect(t, srv), 2)
	l.cut(ctx)
	result := make(chan error, 1)
	go func() { _, err := sender.Send(ctx, 8); result <- err }()
	send(ctx, t, other, 0, 8)
	stopServer(srv)
	l.restore(startServer(t, storeIn(dir)))
	must(t, <-result)
	send(ctx, t, sender, 9, 10)
}
