package ladder

import (
	"fmt"
	"slices"
	"testing"

	"go.uber.org/goleak"
	"golang.org/x/sync/errgroup"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const count = 5000

type queue interface {
	Push(uint64)
	Pop() uint64
}

func inOrder(t *testing.T, name string, push func(uint64), pops ...func() uint64) {
	var g errgroup.Group
	for _, pop := range pops {
		g.Go(func() (err error) {
			for want := range uint64(count) {
				if got := pop(); got != want && err == nil {
					err = fmt.Errorf("got %d, want %d", got, want)
				}
			}
			return err
		})
	}
	for v := range uint64(count) {
		push(v)
	}
	if err := g.Wait(); err != nil {
		t.Errorf("%s: %v", name, err)
	}
}

func TestLosslessRungsKeepOrder(t *testing.T) {
	for _, capacity := range []int{1, 2, 64} {
		for _, q := range []queue{NewBlocking(capacity), NewSPSC(capacity), NewCachedSPSC(capacity), NewMSQueue()} {
			inOrder(t, fmt.Sprintf("%T of %d", q, capacity), q.Push, q.Pop)
		}
		d := NewDisruptor(capacity, 3)
		inOrder(t, "Disruptor", d.Push, d.Consumers[0].Pop, d.Consumers[1].Pop, d.Consumers[2].Pop)
	}
}

func TestManyProducersAndConsumers(t *testing.T) {
	const sides = 3
	for _, q := range []queue{NewBlocking(2), NewMSQueue()} {
		var g errgroup.Group
		got := make([][]uint64, sides)
		for side := range uint64(sides) {
			g.Go(func() error {
				for i := range uint64(count) {
					q.Push(i*sides + side)
				}
				return nil
			})
			g.Go(func() (err error) {
				var last [sides]uint64
				for range count {
					v := q.Pop()
					if v < last[v%sides] {
						err = fmt.Errorf("%d after %d", v, last[v%sides])
					}
					last[v%sides], got[side] = v, append(got[side], v)
				}
				return err
			})
		}
		if err := g.Wait(); err != nil {
			t.Errorf("%T: %v", q, err)
		}
		for want, v := range slices.Sorted(slices.Values(slices.Concat(got...))) {
			if v != uint64(want) {
				t.Fatalf("%T: %d was lost or repeated", q, want)
			}
		}
	}
}

func TestSeqlocksNeverTearOrGoBack(t *testing.T) {
	const last = 20 * count
	for _, s := range []interface {
		Write([]uint64)
		Read([]uint64, uint64) uint64
	}{NewSeqlock(4), NewSeqQueue(1, 4), NewSeqQueue(8, 4)} {
		var g errgroup.Group
		for range 2 {
			g.Go(func() error {
				for dst, after := make([]uint64, 4), uint64(0); after < last; {
					n := s.Read(dst, after)
					if n <= after || !slices.Equal(dst, []uint64{n, n, n, n}) {
						return fmt.Errorf("after %d, message %d is %v", after, n, dst)
					}
					after = n
				}
				return nil
			})
		}
		for n := uint64(1); n <= last; n++ {
			s.Write([]uint64{n, n, n, n})
		}
		if err := g.Wait(); err != nil {
			t.Errorf("%T: %v", s, err)
		}
	}
}

func TestSeqQueueSkipsOnlyWhatIsOverwritten(t *testing.T) {
	q, dst := NewSeqQueue(4, 1), make([]uint64, 1)
	for n := range uint64(6) {
		q.Write([]uint64{n + 1})
	}
	for after, want := range []uint64{5, 6, 3, 4, 5, 6} {
		if got := q.Read(dst, uint64(after)); got != want {
			t.Errorf("after %d: message %d, want %d", after, got, want)
		}
	}
}
