//go:build unix

package cluster_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

var soakTime = flag.Duration("soak", 0, "run the TestSoak tests, with this long of killing and freezing server processes")

func startSoak(t *testing.T, servers int) []*process {
	if *soakTime <= 0 {
		t.Skip("needs -soak")
	}
	return startProcesses(t, servers)
}

// harass kills, stops or freezes one server at a time, for the length of the soak.
// After each it waits for healthy, and for progress to grow by 2,000.
func harass(ctx context.Context, t *testing.T, nodes []*process, progress *atomic.Int64, healthy func() error) (faults int) {
	for end := time.Now().Add(*soakTime); time.Now().Before(end) && ctx.Err() == nil; faults++ {
		victim, lasting := rand.N(len(nodes)), rand.N(12*time.Second)
		node, kind := nodes[victim], []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP, syscall.SIGINT}[faults%3]
		t.Logf("n%d: %v for %.1fs, after %d sends", victim, kind, lasting.Seconds(), progress.Load())
		node.signal(kind)
		time.Sleep(lasting)
		if kind == syscall.SIGSTOP {
			node.signal(syscall.SIGCONT)
		} else {
			node.kill()
			node.start()
		}
		before := progress.Load()
		poll(t, "every instance to recover", func() bool {
			return ctx.Err() != nil || progress.Load() > before+2000 && healthy() == nil
		})
	}
	return faults
}

// openWhenPlaced opens the topic on a cluster whose servers may still be joining.
func openWhenPlaced(ctx context.Context, t *testing.T, nc *nats.Conn, capacity int, opt cluster.Option) (topic *cluster.Topic[int]) {
	poll(t, "a cluster that can place the stream", func() bool {
		var err error
		if topic, err = cluster.Open[int](ctx, nc, topicName, capacity, opt); err != nil {
			t.Log(err)
		}
		return err == nil
	})
	t.Cleanup(topic.Close)
	return topic
}

// A ledger checks that everyone agrees on which value is at which position.
type ledger struct {
	mu        sync.Mutex
	values    map[uint64]int
	positions map[int]uint64
}

func newLedger() *ledger {
	return &ledger{values: make(map[uint64]int), positions: make(map[int]uint64)}
}

func (l *ledger) record(position uint64, v int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if other, ok := l.values[position]; ok && other != v {
		return fmt.Errorf("position %d has both %d and %d", position, other, v)
	}
	if other, ok := l.positions[v]; ok && other != position {
		return fmt.Errorf("%d is at both position %d and %d", v, other, position)
	}
	l.values[position], l.positions[v] = v, position
	return nil
}

// final is the last value that a soak sends.
const final = -1

// follow records what rx receives, up to final. It returns the position that its own
// count of the received and the missed comes to.
func (l *ledger) follow(ctx context.Context, rx *cluster.Receiver[int], received, missed *atomic.Int64) (position uint64, err error) {
	for position = rx.Position(); ; {
		v, err := rx.Recv(ctx)
		if lag, ok := err.(*broadcast.LaggedError); ok {
			position += lag.Missed
			missed.Add(int64(lag.Missed))
			continue
		} else if err != nil {
			return position, err
		}
		received.Add(1)
		position++
		if err := l.record(position-1, v); err != nil || v == final {
			return position, err
		}
	}
}

// TestSoakCounts has an instance on each of three servers send and receive,
// while one server at a time is killed, stopped or frozen.
func TestSoakCounts(t *testing.T) {
	nodes := startSoak(t, 3)
	ctx := briefly(t.Context(), t, *soakTime+3*giveUp)
	var topics []*cluster.Topic[int]
	for _, node := range nodes {
		topics = append(topics, openWhenPlaced(ctx, t, node.connect(), 4096, cluster.WithReplicas(3)))
	}

	book := newLedger()
	var issued, confirmed, unsure, received, missed atomic.Int64
	var stop atomic.Bool
	var senders sync.WaitGroup
	g, ctx := errgroup.WithContext(ctx)
	counts := make([]uint64, len(topics))
	for i, topic := range topics {
		rx := subscribeAt(ctx, t, topic, 0)
		g.Go(func() (err error) {
			if counts[i], err = book.follow(ctx, rx, &received, &missed); err != nil {
				return fmt.Errorf("instance %d at %d: %w (health: %v)", i, counts[i], err, topic.Health())
			}
			return nil
		})
	}
	for _, topic := range topics {
		for _, size := range []int{1, 50} {
			senders.Add(1)
			g.Go(func() error {
				defer senders.Done()
				pace := time.NewTicker(time.Duration(2*size) * time.Millisecond) // bounds the ledger
				defer pace.Stop()
				for ; !stop.Load() && ctx.Err() == nil; <-pace.C {
					end := int(issued.Add(int64(size)))
					vs := numbers(end-size, end)
					positions, err := topic.SendBatch(ctx, vs)
					if errors.Is(err, broadcast.ErrClosed) {
						return err
					} else if err != nil {
						t.Log(err)
					}
					confirmed.Add(int64(len(positions)))
					unsure.Add(int64(size - len(positions)))
					for i, position := range positions {
						if err := book.record(position, vs[i]); err != nil {
							return err
						}
					}
				}
				return nil
			})
		}
	}

	faults := harass(ctx, t, nodes, &confirmed, func() error {
		return errors.Join(topics[0].Health(), topics[1].Health(), topics[2].Health())
	})
	stop.Store(true)
	senders.Wait()
	last, err := topics[0].Send(ctx, final)
	must(t, errors.Join(err, g.Wait()))

	t.Logf("%d faults, %d confirmed sends, %d unsure, %d received, %d missed",
		faults, confirmed.Load(), unsure.Load(), received.Load(), missed.Load())
	equal(t, "received plus missed", counts, []uint64{last + 1, last + 1, last + 1})
	if stored := int64(last); stored < confirmed.Load() || stored > confirmed.Load()+unsure.Load() {
		t.Errorf("the stream has had %d messages", stored)
	}
}

// TestSoakMemoryHost kills the only server that has a memory stream, while a
// client that knows nothing of topics fills it faster than anyone can look.
func TestSoakMemoryHost(t *testing.T) {
	nodes := startSoak(t, 3)
	ctx, memory := briefly(t.Context(), t, 2*giveUp), cluster.WithStorage(jetstream.MemoryStorage)
	nc := nodes[0].connect()
	openWhenPlaced(ctx, t, nc, 8, memory).Close()
	info := streamOf(ctx, t, nc).CachedInfo()
	host := int(info.Cluster.Leader[1] - '0')
	nc = nodes[(host+1)%3].connect()
	topic := open(ctx, t, nc, 8, memory)
	rx := subscribe(ctx, t, topic)
	send(ctx, t, topic, 0, 3)
	expect(ctx, t, rx, 3, "0 1 2")

	nodes[host].kill()
	filling, stop := context.WithCancel(ctx)
	var filler sync.WaitGroup
	defer filler.Wait()
	defer stop()
	filler.Go(func() {
		for pace := time.Tick(time.Millisecond); filling.Err() == nil; <-pace {
			nc.Publish(info.Config.Subjects[0], []byte("0"))
		}
	})
	nodes[host].start()
	expectLost(ctx, t, topic, rx, "rolled back")
}

// TestSoakFullSocket fills the socket of a frozen server. The client's write
// timeout is out of reach, so a call that waits for the socket hangs.
func TestSoakFullSocket(t *testing.T) {
	node := startSoak(t, 1)[0]
	ctx, nc := briefly(t.Context(), t, giveUp), node.connect(nats.FlusherTimeout(time.Hour))
	topic := openOf[[]byte](ctx, t, nc, 8, cluster.WithCodec(rawCodec{}))
	closing := openOf[[]byte](ctx, t, nc, 8, cluster.WithCodec(rawCodec{}))
	node.signal(syscall.SIGSTOP)
	defer node.signal(syscall.SIGCONT)
	frozen := time.Now()
	for range 60 {
		_, err := topic.Send(briefly(ctx, t, 50*time.Millisecond), make([]byte, 1_000_000))
		wantError(t, err, "", context.DeadlineExceeded)
	}
	awaitHealth(t, topic, "from the server")
	noticed := time.Now()
	closing.Close()
	t.Logf("Health told after %v, and Close took %v", noticed.Sub(frozen), time.Since(noticed))

	node.signal(syscall.SIGCONT)
	awaitHealth(t, topic, "")
	position, err := topic.Send(ctx, nil)
	must(t, err)
	arrived(ctx, t, topic, position)
	if position >= 60 {
		t.Error("the socket never filled")
	}
}
