package scenario

import (
	"context"
	"fmt"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/workload"
)

// IdleTopics is the limit on idle topics in the table "evict".
const IdleTopics = 10_000

// agePerKey is enough, on most machines, to send to all the keys and weigh them.
const agePerKey = 4 * time.Microsecond

// evenWords are all of one length.
var evenWords = [2]string{"north", "south"}

func (p *planner) planLimits() {
	planLimited(p, "string", func(i int) string { return evenWords[i%len(evenWords)] }, func(s string) int { return len(s) })
	planLimited(p, "int", func(i int) int { return i }, func(int) int { return 8 })
	for _, keys := range []int{100_000, 1_000_000} {
		column := fmt.Sprint(keys, " keys")
		p.add("evict", column, "Topics", func(context.Context) (workload.Result, error) {
			return evict(keys, IdleTopics)
		}).MaxRuns = 3
		p.add("expire", column, "Topics", func(ctx context.Context) (workload.Result, error) {
			return expire(ctx, keys, time.Duration(keys)*agePerKey)
		}).MaxRuns = 3
	}
}

// planLimited sends values that are all of one size to a channel with history.
func planLimited[T comparable](p *planner, payload string, value func(i int) T, size func(T) int) {
	const half = workload.Capacity / 2
	limits := []struct {
		row    string
		option broadcast.Option
		kept   int
	}{
		{"WithHistory", nil, workload.Capacity},
		{"WithMaxAge", broadcast.WithMaxAge(time.Hour), workload.Capacity},
		{"WithMaxBytes", broadcast.WithMaxBytes(half*size(value(0)), size), half},
	}
	for _, column := range []string{payload, payload + ", and receive"} {
		for _, l := range limits {
			p.addTrial("limits", column, l.row, func() trial {
				return sendToHistory(broadcast.New[T](workload.Capacity, broadcast.WithHistory(), l.option), value, l.kept, column != payload)
			})
		}
	}
}

// sendToHistory checks at the end that tx replays the last kept values, and no more.
func sendToHistory[T comparable](tx *broadcast.Sender[T], value func(i int) T, kept int, receive bool) trial {
	sent := 0
	for ; sent < workload.Capacity; sent++ {
		tx.Send(value(sent))
	}
	var rx *broadcast.Receiver[T]
	if receive {
		rx = tx.Subscribe()
	}
	attempt := func(n int) (ok int) {
		for range n {
			v := value(sent)
			sent++
			got := v
			_, err := tx.Send(v)
			if receive {
				got, err = rx.TryRecv()
			}
			if err == nil && got == v {
				ok++
			}
		}
		return ok
	}
	return trial{attempt: attempt, check: func() error {
		defer tx.Close()
		replay := tx.SubscribeLast(workload.Capacity)
		defer replay.Close()
		if replay.Len() != kept {
			return fmt.Errorf("%d messages were kept, not %d", replay.Len(), kept)
		}
		for i := sent - kept; i < sent; i++ {
			v, err := replay.TryRecv()
			if err != nil || v != value(i) {
				return fmt.Errorf("message %d was replayed as %v, %v", i, v, err)
			}
		}
		return nil
	}}
}

// useOnce times a send to each of so many new keys.
func useOnce(ts *broadcast.Topics[int, string], keys int) (workload.Result, error) {
	res := workload.Time(func() (ok uint64) {
		for key := range keys {
			_, err := ts.Send(key, word(key))
			if err == nil {
				ok++
			}
		}
		return ok
	})
	if res.Delivered != uint64(keys) {
		return res, fmt.Errorf("%d of %d sends succeeded", res.Delivered, keys)
	}
	return res, nil
}

// evict uses each key once, under a limit on idle topics.
func evict(keys, limit int) (workload.Result, error) {
	before := workload.Live()
	ts := broadcast.NewTopics[int, string](keyCapacity, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(limit))
	defer ts.Close()
	res, err := useOnce(ts, keys)
	if err != nil {
		return res, err
	}
	res.Heap = workload.Live() - before
	if ts.Len() != limit {
		return res, fmt.Errorf("%d topics are left, not %d", ts.Len(), limit)
	}
	rx := ts.SubscribeLast(keys-1, 1)
	defer rx.Close()
	v, err := rx.TryRecv()
	if err != nil || v != word(keys-1) {
		return res, fmt.Errorf("the newest key replayed %q, %v", v, err)
	}
	return res, nil
}

// expire uses each key once, weighs them all, and waits for them to age out. Its CPU
// is that of the wait. If a key goes before it is weighed, it tries twice the age.
func expire(ctx context.Context, keys int, age time.Duration) (workload.Result, error) {
	before := workload.Live()
	ts := broadcast.NewTopics[int, string](keyCapacity, broadcast.WithMaxAge(age))
	defer ts.Close()
	res, err := useOnce(ts, keys)
	if err != nil {
		return res, err
	}
	res.Bytes = float64(workload.Live()-before) / float64(keys)
	early := ts.Len() < keys
	cpu := workload.CPUTime()
	res.Longest, err = sendUntilEmpty(ctx, ts, 2*age+time.Minute)
	res.CPU = workload.CPUTime() - cpu
	if early && err == nil {
		return expire(ctx, keys, 2*age)
	}
	res.Heap = workload.Live() - before
	return res, err
}

// sendUntilEmpty sends to a new key every millisecond, which needs all that a sweep
// could hold, until ts has no other. It returns the time of the longest send.
func sendUntilEmpty(ctx context.Context, ts *broadcast.Topics[int, string], patience time.Duration) (longest time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for key := -1; ts.Len() > 0; key-- {
		if ctx.Err() != nil {
			return longest, fmt.Errorf("%d topics have not aged out: %w", ts.Len(), ctx.Err())
		}
		time.Sleep(time.Millisecond)
		start := time.Now()
		_, err := ts.Send(key, word(0))
		longest = max(longest, time.Since(start))
		if err != nil {
			return longest, err
		}
		ts.CloseTopic(key, nil)
	}
	return longest, nil
}
