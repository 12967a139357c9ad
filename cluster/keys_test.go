package cluster_test

import (
	"context"
	"fmt"
	"math"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"
)

func TestAnyStringIsAKeyOfItsOwn(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	a, b := openKeys(ctx, t, connect(t, srv), 4), openKeys(ctx, t, connect(t, srv), 4)
	keys := []string{"", "%", "%25", "a", "A", "a.b", "a.*", "*", ">", "a b", "a%2Eb", "\r\nPUB x 0\r\n", "é", "\xff", strings.Repeat(".", 256)}
	var receivers []*cluster.Receiver[int]
	for _, key := range keys {
		receivers = append(receivers, subscribeLast(ctx, t, b, key, 0))
	}
	for round := range 2 {
		for i, key := range keys {
			position, err := a.Send(ctx, key, i)
			must(t, err)
			equal(t, "position", position, uint64(round))
		}
	}
	for i, rx := range receivers {
		expect(ctx, t, rx, 2, fmt.Sprint(i, i))
	}

	long := strings.Repeat("a", 257)
	_, err := a.Send(ctx, long, 0)
	wantError(t, err, "the key has 257 bytes, and the limit is 256")
	_, err = a.Subscribe(ctx, long)
	wantError(t, err, "the key has 257 bytes")
}

func TestKeyHasOneOrder(t *testing.T) {
	const instances, senders, each = 3, 4, 25
	ctx, srv := beginKeys(t), startServer(t)
	order := make([]int, instances*senders*each)
	var receivers []*cluster.Receiver[int]
	var all []*cluster.Topics[int]
	for i := range instances {
		all = append(all, openKeys(ctx, t, connect(t, srv), len(order)))
		if i > 0 { // the first has to ask for the key's end
			receivers = append(receivers, subscribeLast(ctx, t, all[i], "k", 0))
		}
	}
	var g errgroup.Group
	for i := range instances * senders {
		g.Go(func() error {
			for v := range each {
				position, err := all[i%instances].Send(ctx, "k", i*each+v)
				if err != nil {
					return err
				}
				order[position] = i*each + v
			}
			return nil
		})
	}
	must(t, g.Wait())
	for _, rx := range append(receivers, subscribeLast(ctx, t, all[0], "k", len(order))) {
		expectOrder(ctx, t, rx, order)
	}
}

// The busy instance is one round trip ahead every time, unless it holds back.
func TestBusyInstanceLetsAFarOneSend(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	busy := openKeys(ctx, t, connect(t, srv), 8)
	far := openKeys(ctx, t, connectFromAfar(t, srv, 20*time.Millisecond), 8)
	var stop atomic.Bool
	var g errgroup.Group
	g.Go(func() (err error) {
		for err == nil && !stop.Load() {
			_, err = busy.Send(ctx, "k", 0)
		}
		return err
	})
	for range 3 {
		_, err := far.Send(ctx, "k", 1)
		must(t, err)
	}
	stop.Store(true)
	must(t, g.Wait())
}

func TestKeySubscribeLast(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc := connect(t, srv)
	a, b := openKeys(ctx, t, nc, 4), openKeys(ctx, t, connect(t, srv), 4)
	sendTo(ctx, t, a, "k", 0, 6)
	now := subscribeLast(ctx, t, b, "k", 0) // so that the instance has a copy that starts too late
	for n, want := range map[int]string{-1: "", 1: "5", 3: "3 4 5", 4: "2 3 4 5", math.MaxInt: "2 3 4 5"} {
		expect(ctx, t, subscribeLast(ctx, t, b, "k", n), 6, want)
	}
	early := subscribeLast(ctx, t, b, "k", 1)
	sendTo(ctx, t, a, "k", 6, 7)
	expect(ctx, t, now, 7, "6")
	expect(ctx, t, early, 7, "5 6")

	must(t, streamOf(ctx, t, nc).Purge(ctx, jetstream.WithPurgeKeep(2)))
	expect(ctx, t, subscribeLast(ctx, t, a, "k", 4), 7, "5 6")
	equal(t, "position on a new key", subscribeLast(ctx, t, a, "new", 4).Position(), 0)
}

func TestKeyWithABacklogOfSeveralPages(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeysOf[[]byte](ctx, t, nc, 16, cluster.WithCodec(rawCodec{}))
	sizes := []int{0, 300_000, 300_001, 1, 100_000, 100_001, 100_002, 100_003, 2}
	for _, size := range sizes {
		_, err := rooms.Send(ctx, "k", make([]byte, size))
		must(t, err)
	}
	expectSizes(ctx, t, subscribeLast(ctx, t, rooms, "k", 16), sizes...)
}

func TestKeyResume(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc := connect(t, srv)
	a, b := openKeys(ctx, t, nc, 4), openKeys(ctx, t, connect(t, srv), 4)
	rx := subscribeLast(ctx, t, a, "k", 0)
	beforeAny := rx.Bookmark()
	expect(ctx, t, resume(ctx, t, b, "k", beforeAny), 0, "")
	sendTo(ctx, t, a, "k", 0, 3)
	expect(ctx, t, rx, 2, "0 1")
	expect(ctx, t, resume(ctx, t, b, "k", rx.Bookmark()), 3, "2")
	expect(ctx, t, resume(ctx, t, b, "k", beforeAny), 3, "0 1 2")

	sendTo(ctx, t, b, "k", 3, 10)
	fresh := openKeys(ctx, t, nc, 4)
	expect(ctx, t, resume(ctx, t, fresh, "k", rx.Bookmark()), 10, "-4 6 7 8 9")

	subscribeLast(ctx, t, a, "other", 0)
	length := streamOf(ctx, t, nc).CachedInfo().State.LastSeq
	wantStale(ctx, t, b, "k", broadcast.Bookmark{})
	wantStale(ctx, t, b, "k", broadcast.Bookmark{Epoch: beforeAny.Epoch + 1})
	wantStale(ctx, t, b, "k", broadcast.Bookmark{Epoch: beforeAny.Epoch, Position: 11})
	wantStale(ctx, t, b, "other", beforeAny)
	wantStale(ctx, t, b, "unused", beforeAny)
	equal(t, "length after stale bookmarks", streamOf(ctx, t, nc).CachedInfo().State.LastSeq, length)
}

func TestTopicResume(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc := connect(t, srv)
	a, b := open(ctx, t, nc, 4), open(ctx, t, connect(t, srv), 4)
	rx := subscribe(ctx, t, a)
	send(ctx, t, a, 0, 3)
	expect(ctx, t, rx, 1, "0")
	saved := rx.Bookmark()
	moved, err := b.Resume(ctx, saved)
	must(t, err)
	expect(ctx, t, moved, 3, "1 2")
	for _, stale := range []broadcast.Bookmark{{}, {Epoch: saved.Epoch + 1}, {Epoch: saved.Epoch, Position: 4}} {
		_, err := b.Resume(ctx, stale)
		wantError(t, err, "", broadcast.ErrStaleBookmark)
	}

	keepStore(ctx, t, nc)
	must(t, operator(t, nc).DeleteStream(ctx, streamName))
	successor := open(ctx, t, nc, 4)
	send(ctx, t, successor, 0, 3)
	_, err = successor.Resume(ctx, saved)
	wantError(t, err, "", broadcast.ErrStaleBookmark)
}

func TestKeyStartsAgain(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc := connect(t, srv)
	a, b := openKeys(ctx, t, nc, 8), openKeys(ctx, t, connect(t, srv), 8)
	rx, batched := subscribeLast(ctx, t, b, "k", 0), subscribeLast(ctx, t, b, "k", 0)
	consumed := &transcript{rx: subscribeLast(ctx, t, b, "k", 0)}
	done := consumed.consume(ctx)
	sendTo(ctx, t, a, "k", 0, 3)
	expect(ctx, t, rx, 3, "0 1 2")
	old := rx.Bookmark()

	purgeKey(ctx, t, nc, "k")
	wantStale(ctx, t, b, "k", old)
	sendTo(ctx, t, a, "k", 0, 4) // though it remembers the old end
	equal(t, "received", next(ctx, rx, 4), "0 1 2 3")
	if now := rx.Bookmark(); now.Epoch == old.Epoch || now.Position != 4 {
		t.Errorf("the bookmark went from %v to %v", old, now)
	}
	wantStale(ctx, t, a, "k", old)
	expect(ctx, t, subscribeLast(ctx, t, b, "k", 8), 4, "0 1 2 3")

	buf := make([]int, 8)
	for _, want := range []broadcast.Bookmark{old, rx.Bookmark()} {
		n, err := batched.RecvBatch(ctx, buf)
		must(t, err)
		equal(t, "batch", buf[:n], numbers(0, int(want.Position)))
		equal(t, "bookmark after the batch", batched.Bookmark(), want)
	}

	// This time a subscriber begins the epoch.
	purgeKey(ctx, t, nc, "k")
	later := subscribeLast(ctx, t, b, "k", 8)
	sendTo(ctx, t, a, "k", 0, 1)
	equal(t, "received", next(ctx, rx, 1)+" "+next(ctx, later, 1), "0 0")
	equal(t, "bookmark", rx.Bookmark(), later.Bookmark())
	b.Close()
	<-done
	equal(t, "last bookmark of Consume", consumed.rx.Bookmark(), rx.Bookmark())
	equal(t, "calls", consumed.String(), "0@1 1@2 2@3 0@1 1@2 2@3 3@4 0@1")
}

// The instance hears of the new epoch by asking, while the old one's last messages
// still wait behind a slow codec on another key.
func TestNewEpochDoesNotOvertakeTheOld(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc, own := connect(t, srv), connect(t, srv)
	entered := make(chan struct{})
	blocked, release := context.WithCancel(ctx)
	defer release()
	var calls atomic.Int64
	sender, rooms := openKeys(ctx, t, nc, 8), openKeys(ctx, t, own, 8, cluster.WithCodec(decimalCodec{func() {
		if calls.Add(1) == 1 {
			close(entered)
			<-blocked.Done()
		}
	}}))
	subscribeLast(ctx, t, rooms, "slow", 0)
	rx := subscribeLast(ctx, t, rooms, "k", 0)
	sendTo(ctx, t, sender, "slow", 0, 1)
	<-entered
	sendTo(ctx, t, sender, "k", 0, 2)
	purgeKey(ctx, t, nc, "k")

	if early, err := rooms.Subscribe(briefly(ctx, t, 500*time.Millisecond), "k"); err == nil {
		early.Close()
	}
	release()
	sendTo(ctx, t, sender, "k", 0, 1)
	equal(t, "received", next(ctx, rx, 3), "0 1 0")
}

func TestKeyAgesOut(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeys(ctx, t, nc, 8, cluster.WithMaxAge(200*time.Millisecond))
	rx := subscribeLast(ctx, t, rooms, "k", 0)
	for range 3 {
		old := rx.Bookmark()
		awaitEmpty(ctx, t, nc)
		sendTo(ctx, t, rooms, "other", 0, 1)
		sendTo(ctx, t, rooms, "k", 0, 1)
		equal(t, "received", next(ctx, rx, 1), "0")
		wantStale(ctx, t, rooms, "k", old)
	}
}

func TestInstanceGetsOnlyItsKeys(t *testing.T) {
	ctx, srv := beginKeys(t), startServer(t)
	nc := connect(t, srv)
	sender, rooms := openKeysOf[string](ctx, t, connect(t, srv), 8), openKeysOf[string](ctx, t, nc, 8)
	idle := nc.NumSubscriptions()
	wanted := subscribeLast(ctx, t, rooms, "wanted", 0)
	subscribeLast(ctx, t, rooms, "closed", 0).Close()
	cancelled, cancel := context.WithCancel(ctx)
	done := subscribeLast(ctx, t, rooms, "consumed", 0).Consume(cancelled, func(string) {}, nil)
	cancel()
	<-done
	_, err := sender.Send(ctx, "consumed", "shows that nobody is left")
	must(t, err)
	poll(t, "one key to be left", func() bool { return nc.NumSubscriptions() == idle+1 })
	must(t, nc.Flush())

	const size = 200_000
	before := nc.Stats().InBytes
	for _, key := range []string{"closed", "consumed", "never", "wanted.not"} {
		_, err := sender.Send(ctx, key, strings.Repeat("a", size))
		must(t, err)
	}
	_, err = sender.Send(ctx, "wanted", "hello")
	must(t, err)
	expect(ctx, t, wanted, 1, "hello")
	if got := nc.Stats().InBytes - before; got >= size {
		t.Errorf("the instance received %d bytes", got)
	}
	equal(t, "consumers", len(consumersOf(ctx, t, nc)), 0)
}

// It counts goroutines, so it must not run in parallel.
func TestKeysOwnNoGoroutineAndCloseLeavesNothing(t *testing.T) {
	needServer(t, 2, 12, 2)
	ctx, nc := t.Context(), connect(t, startServer(t))
	openKeys(ctx, t, nc, 8).Close() // the stream and the reply subscription now exist
	existing := goleak.IgnoreCurrent()
	rooms := openKeys(ctx, t, nc, 8)
	before := runtime.NumGoroutine()
	var last *cluster.Receiver[int]
	for i := range 200 {
		last = subscribeLast(ctx, t, rooms, fmt.Sprint(i), 0)
	}
	poll(t, "the goroutines to be few", func() bool { return runtime.NumGoroutine() < before+10 })
	sendTo(ctx, t, rooms, "199", 0, 1)
	<-last.Ready()

	rooms.Close()
	equal(t, "received", next(ctx, last, 2), "0 "+broadcast.ErrClosed.Error())
	_, sendErr := rooms.Send(ctx, "k", 0)
	_, subscribeErr := rooms.Subscribe(ctx, "k")
	for _, err := range []error{sendErr, subscribeErr, rooms.Health()} {
		wantError(t, err, "", broadcast.ErrClosed)
	}
	poll(t, "only the reply subscription to remain", func() bool { return nc.NumSubscriptions() == 1 })
	goleak.VerifyNone(t, existing)
}

// Each receiver comes while others are leaving, and must get the next message.
func TestKeyUnderChurn(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	rooms := openKeys(ctx, t, nc, 1024)
	idle := nc.NumSubscriptions()
	var g errgroup.Group
	for i := range 6 {
		g.Go(func() error {
			for round := range 30 {
				key := fmt.Sprint(i % 2)
				rx, err := rooms.SubscribeLast(ctx, key, round%3)
				if err != nil {
					return err
				}
				position, err := rooms.Send(ctx, key, i)
				if err == nil && position < rx.Position() {
					err = fmt.Errorf("the receiver starts at %d, after a later send at %d", rx.Position(), position)
				}
				v := -1
				for err == nil && rx.Position() <= position {
					v, err = rx.Recv(ctx)
				}
				if rx.Close(); err != nil || v != i {
					return fmt.Errorf("sent %d and received %d, %v", i, v, err)
				}
			}
			return nil
		})
	}
	must(t, g.Wait())
	poll(t, "the keys to go", func() bool { return nc.NumSubscriptions() == idle })
}

func TestKeysRejectBadInput(t *testing.T) {
	ctx := beginKeys(t)
	nc := connect(t, startServer(t, func(o *server.Options) { o.MaxPayload = 8192 }))
	_, err := cluster.OpenTopics[int](ctx, nc, "a.b", 1)
	wantError(t, err, "'.'")
	rooms := openKeysOf[any](ctx, t, nc, 8, cluster.WithMaxBytes(4096))
	for want, v := range map[string]any{
		"encode":                         math.NaN(),
		"the server's limit is 8192":     strings.Repeat("a", 8000),
		"the stream's max_bytes is 4096": strings.Repeat("a", 4000),
	} {
		_, err := rooms.Send(ctx, "k", v)
		wantError(t, err, want)
	}
	equal(t, "length", streamOf(ctx, t, nc).CachedInfo().State.LastSeq, 0)

	var none context.Context
	_, openErr := cluster.OpenTopics[int](none, nc, topicName, 8)
	_, sendErr := rooms.Send(none, "k", 0)
	_, subscribeErr := rooms.Subscribe(none, "k")
	_, resumeErr := rooms.Resume(none, "k", broadcast.Bookmark{})
	for _, err := range []error{openErr, sendErr, subscribeErr, resumeErr} {
		wantError(t, err, "nil context")
	}
	wantPanic(t, "get one from OpenTopics", (*cluster.Topics[int])(nil).Close)
	wantPanic(t, "get one from OpenTopics", func() { new(cluster.Topics[int]).Subscribe(ctx, "k") })
}

func TestStreamOfTheOtherKind(t *testing.T) {
	ctx, nc := beginKeys(t), connect(t, startServer(t))
	openKeys(ctx, t, nc, 8)
	_, err := cluster.Open[int](ctx, nc, topicName, 8)
	wantError(t, err, "use OpenTopics", cluster.ErrIncompatible)
	_, err = cluster.OpenTopics[int](ctx, nc, topicName, 16)
	wantError(t, err, "capacity (max_msgs_per_subject) is 8, want 16", cluster.ErrIncompatible)

	single, err := cluster.Open[int](ctx, nc, "single", 8)
	must(t, err)
	single.Close()
	_, err = cluster.OpenTopics[int](ctx, nc, "single", 8)
	wantError(t, err, "without keys: use Open", cluster.ErrIncompatible)
}

func TestKeysOnAnOldServer(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc := connect(t, srv)
	var opts []cluster.Option
	if serverIs(2, 12, 2) {
		openKeys(ctx, t, nc, 8).Close()
		opts = append(opts, cluster.WithJetStream(editAnswers(ctx, t, nc, connect(t, srv), func(info *jetstream.StreamInfo) {
			info.Config.Metadata["_nats.ver"] = "2.12.1"
		})))
	}
	_, err := cluster.OpenTopics[int](ctx, nc, topicName, 8, opts...)
	wantError(t, err, "need nats-server 2.12.2 or later, and the server is 2.1")
	if opts == nil {
		_, err := operator(t, nc).Stream(ctx, streamName)
		wantError(t, err, "", jetstream.ErrStreamNotFound)
	}
}

// Deployments grant just these, so keys must never need more.
const (
	releasedKeyPublish = `publish: ["broadcast.t.*.key.*", "broadcast.t.*.yield.*",
		"$JS.API.STREAM.INFO.broadcast_t", "$JS.API.STREAM.CREATE.broadcast_t", "$JS.API.DIRECT.GET.broadcast_t"]`
	releasedKeyPermissions = `subscribe: ["_INBOX.>", "broadcast.t.*.live.*", "broadcast.t.*.yield.*"], ` + releasedKeyPublish
)

func TestKeyPermissions(t *testing.T) {
	t.Run("as documented", func(t *testing.T) {
		ctx := beginKeys(t)
		nc := connect(t, startWith(t, permitting(releasedKeyPermissions)))
		rooms := openKeys(ctx, t, nc, 8)
		sendTo(ctx, t, rooms, "k", 0, 2)
		rx := subscribeLast(ctx, t, rooms, "k", 2)
		sendTo(ctx, t, rooms, "k", 2, 3)
		expect(ctx, t, rx, 3, "0 1 2")
		expect(ctx, t, subscribeKeyAt(ctx, t, openKeys(ctx, t, nc, 8), "k", 1), 3, "1 2")
		wantStale(ctx, t, rooms, "unused", rx.Bookmark())
		must(t, nc.LastError())
	})
	t.Run("no subscription", func(t *testing.T) {
		ctx := beginKeys(t)
		nc := connect(t, startWith(t, permitting(`subscribe: ["_INBOX.>", "broadcast.t.*.yield.*"], `+releasedKeyPublish)), quiet)
		_, err := openKeys(ctx, t, nc, 8).Subscribe(ctx, "k")
		wantError(t, err, "Permissions Violation for Subscription", nats.ErrPermissionViolation)
	})
	t.Run("no direct get", func(t *testing.T) {
		ctx, nc := beginKeys(t), connect(t, startWith(t, denying("$JS.API.DIRECT.>")), quiet)
		_, err := cluster.OpenTopics[int](ctx, nc, topicName, 8)
		wantError(t, err, "DIRECT.GET", nats.ErrPermissionViolation)
	})
}

// These are the steps that the operating guide gives.
func TestChangeOfCapacity(t *testing.T) {
	for capacity, want := range map[int]string{2: "6 7", 8: "0 1 2 3 4 5 6 7"} {
		t.Run(fmt.Sprint("of keys to ", capacity), func(t *testing.T) {
			ctx, nc := beginKeys(t), connect(t, startServer(t))
			old := openKeys(ctx, t, nc, 4)
			rx := subscribeLast(ctx, t, old, "k", 0)
			sendTo(ctx, t, old, "k", 0, 4)
			expect(ctx, t, rx, 3, "0 1 2")
			edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.MaxMsgsPerSubject = int64(capacity) })
			_, err := cluster.OpenTopics[int](ctx, nc, topicName, 4)
			wantError(t, err, "capacity", cluster.ErrIncompatible)

			rooms := openKeys(ctx, t, nc, capacity)
			expect(ctx, t, resume(ctx, t, rooms, "k", rx.Bookmark()), 4, "3")
			expect(ctx, t, rx, 4, "3")
			sendTo(ctx, t, old, "k", 4, 6)
			sendTo(ctx, t, rooms, "k", 6, 8)
			expect(ctx, t, rx, 8, "4 5 6 7")
			expect(ctx, t, subscribeLast(ctx, t, rooms, "k", 8), 8, want)
			equal(t, "backlog on the old instance", subscribeLast(ctx, t, old, "k", 8).Len(), min(capacity, 4))
		})
		t.Run(fmt.Sprint("of a topic to ", capacity), func(t *testing.T) {
			ctx, nc := begin(t), connect(t, startServer(t))
			old := open(ctx, t, nc, 4)
			send(ctx, t, old, 0, 4)
			edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.MaxMsgs = int64(capacity) })
			send(ctx, t, old, 4, 8)
			topic := open(ctx, t, nc, capacity)
			rx, err := topic.SubscribeLast(ctx, 8)
			must(t, err)
			expect(ctx, t, rx, 8, want)
			expect(ctx, t, subscribeAt(ctx, t, old, 7), 8, "7")
			equal(t, "ID", topic.ID(), old.ID())
		})
	}
}
