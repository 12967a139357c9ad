//go:build unix

package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

// TestSoakKeys is TestSoakCounts for keys. Every instance sends to and receives
// every key, of which one is busy enough to overflow in an outage, while a client
// moves from instance to instance with its bookmark.
func TestSoakKeys(t *testing.T) {
	needServer(t, 2, 12, 2)
	const keys, capacity = 20, 128
	nodes := startSoak(t, 3)
	ctx := briefly(t.Context(), t, *soakTime+3*giveUp)
	var instances []*cluster.Topics[int]
	for _, node := range nodes {
		nc := node.connect()
		openWhenPlaced(ctx, t, nc, 1, cluster.WithReplicas(3)).Close()
		rooms, err := cluster.OpenTopics[int](ctx, nc, "rooms", capacity, cluster.WithReplicas(3))
		must(t, err)
		t.Cleanup(rooms.Close)
		instances = append(instances, rooms)
	}

	var issued, confirmed, unsure, received, missed, moves atomic.Int64
	var books [keys]*ledger
	var counts [keys][3]uint64
	g, ctx := errgroup.WithContext(ctx)
	for key := range keys {
		books[key] = newLedger()
		for i, rooms := range instances {
			rx := subscribeLast(ctx, t, rooms, fmt.Sprint(key), 0)
			g.Go(func() (err error) {
				if counts[key][i], err = books[key].follow(ctx, rx, &received, &missed); err != nil {
					return fmt.Errorf("instance %d, key %d at %d: %w (health: %v)", i, key, counts[key][i], err, rooms.Health())
				}
				return nil
			})
		}
	}
	bookmark := subscribeLast(ctx, t, instances[0], "0", 0).Bookmark()
	g.Go(func() error {
		for ; ctx.Err() == nil; moves.Add(1) {
			rx, err := instances[rand.N(len(instances))].Resume(ctx, "0", bookmark)
			if errors.Is(err, context.DeadlineExceeded) {
				continue
			} else if err != nil {
				return fmt.Errorf("resume at %v: %w", bookmark, err)
			}
			stay, leave := context.WithTimeout(ctx, 200*time.Millisecond)
			position, err := books[0].follow(stay, rx, new(atomic.Int64), new(atomic.Int64))
			leave()
			rx.Close()
			if bookmark = rx.Bookmark(); bookmark.Position != position {
				return fmt.Errorf("the moving client counts %d at %v", position, bookmark)
			} else if !errors.Is(err, context.DeadlineExceeded) {
				return err
			}
		}
		return nil
	})

	var stop atomic.Bool
	var senders sync.WaitGroup
	for _, rooms := range instances {
		for _, among := range []int{1, keys, keys, keys} {
			senders.Add(1)
			g.Go(func() error {
				defer senders.Done()
				pace := time.NewTicker(10 * time.Millisecond) // bounds the ledgers
				defer pace.Stop()
				for ; !stop.Load() && ctx.Err() == nil; <-pace.C {
					key, v := rand.N(among), int(issued.Add(1))
					position, err := rooms.Send(ctx, fmt.Sprint(key), v)
					if errors.Is(err, broadcast.ErrClosed) {
						return err
					} else if err != nil {
						t.Log(err)
						unsure.Add(1)
						continue
					}
					confirmed.Add(1)
					if err := books[key].record(position, v); err != nil {
						return fmt.Errorf("key %d: %w", key, err)
					}
				}
				return nil
			})
		}
	}

	faults := harass(ctx, t, nodes, &confirmed, func() error {
		return errors.Join(instances[0].Health(), instances[1].Health(), instances[2].Health())
	})
	stop.Store(true)
	senders.Wait()
	var stored int64
	var want [keys][3]uint64
	for key := range keys {
		last, err := instances[0].Send(ctx, fmt.Sprint(key), final)
		if err != nil {
			t.Fatal(err, context.Cause(ctx))
		}
		stored, want[key] = stored+int64(last), [3]uint64{last + 1, last + 1, last + 1}
	}
	must(t, g.Wait())

	t.Logf("%d faults, %d confirmed sends, %d unsure, %d received, %d missed, %d moves of the client",
		faults, confirmed.Load(), unsure.Load(), received.Load(), missed.Load(), moves.Load())
	equal(t, "received plus missed", counts, want)
	if stored < confirmed.Load() || stored > confirmed.Load()+unsure.Load() {
		t.Errorf("the keys have had %d messages", stored)
	}
}
