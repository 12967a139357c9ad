package verify

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/broadcast/broadcast"
	. "github.com/broadcast/broadcast/internal/testing/testkit"
)

var soakDeliveries = flag.Float64("soak", 0, "run TestSoak until it has delivered this many messages, such as 1e9")

// TestSoak keeps one channel busy while senders, receivers and contexts come and
// go. Its positions cross 2^32 early on.
func TestSoak(t *testing.T) {
	if *soakDeliveries <= 0 {
		t.Skip("needs -soak")
	}
	const origin, steady, churning, senders = 1<<32 - 100_000, 8, 24, 3
	tx := broadcast.New[*int](1024, WithOrigin(origin))
	var sent, delivered, missed, visits, cancels atomic.Uint64

	// visit receives up to limit results, and checks them against the positions.
	visit := func(rx *broadcast.Receiver[*int], limit uint64, rng *rand.Rand) (seen uint64, err error) {
		defer rx.Close()
		visits.Add(1)
		start := rx.Position()
		for seen < limit && err != broadcast.ErrClosed {
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(rng.IntN(2000))*time.Microsecond)
			var got uint64
			for err = nil; seen < limit && err == nil; {
				var v *int
				if v, err = rx.Recv(ctx); err == nil && *v == 1 {
					got, seen = got+1, seen+1
				} else if lag, ok := errors.AsType[*broadcast.LaggedError](err); ok {
					missed.Add(lag.Missed)
					seen, err = seen+lag.Missed, nil
				} else if err == context.DeadlineExceeded {
					cancels.Add(1)
				}
			}
			cancel()
			delivered.Add(got)
		}
		if moved := rx.Position() - start; moved != seen {
			return seen, fmt.Errorf("moved %d positions, but received plus missed is %d", moved, seen)
		}
		return seen, nil
	}

	g, ctx := errgroup.WithContext(t.Context())
	totals := make([]uint64, steady)
	for i := range steady {
		rx := tx.Subscribe()
		g.Go(func() (err error) {
			totals[i], err = visit(rx, 1<<63, rand.New(rand.NewPCG(0, uint64(i))))
			return err
		})
	}
	for i := range uint64(churning) {
		g.Go(func() (err error) {
			for rng := rand.New(rand.NewPCG(1, i)); err == nil && tx.StrongCount() > 0; {
				rx := tx.Subscribe()
				rx.Ready()
				clone := rx.Clone()
				rx.Close()
				_, err = visit(clone, rng.Uint64N(5000), rng)
			}
			return err
		})
	}

	// burst sends 300 times through a new Sender, one burst in eight without backpressure.
	weak := tx.Downgrade()
	burst := func(rng *rand.Rand) (err error) {
		s, open := weak.Upgrade()
		if !open {
			return broadcast.ErrClosed
		}
		defer s.Close()
		for lossy, n := rng.IntN(8) == 0, 0; n < 300 && err == nil; n++ {
			if lossy {
				_, err = s.SendBatch([]*int{new(1), new(1), new(1)})
				sent.Add(3)
			} else {
				_, err = s.SendWait(ctx, new(1))
				sent.Add(1)
			}
		}
		return err
	}

	var heaps []int64 // at each tenth of the way, while nothing is being sent
	g.Go(func() error {
		defer tx.Close()
		for tenth := range uint64(10) {
			var phase errgroup.Group
			for i := range uint64(senders) {
				phase.Go(func() (err error) {
					rng := rand.New(rand.NewPCG(2+tenth, i))
					for err == nil && float64(delivered.Load()) < *soakDeliveries*float64(tenth+1)/10 {
						err = burst(rng)
					}
					return err
				})
			}
			if err := phase.Wait(); err != nil {
				return err
			}
			heaps = append(heaps, LiveHeap())
		}
		return nil
	})
	if err := g.Wait(); err != nil {
		t.Fatal(err)
	}

	t.Logf("sent %d, delivered %d, missed %d, %d receivers, %d cancelled waits, live heap %v",
		sent.Load(), delivered.Load(), missed.Load(), visits.Load(), cancels.Load(), heaps)
	Equal(t, "received plus missed", totals, slices.Repeat([]uint64{sent.Load()}, steady))
	Equal(t, "Stats", tx.Stats(), broadcast.Stats{Sent: origin + sent.Load(), Missed: missed.Load(), Cap: 1024})
	if early, late := slices.Min(heaps[:3]), slices.Min(heaps[7:]); late > early+256<<10 {
		t.Errorf("the live heap grew from %d to %d bytes", early, late)
	}
}
