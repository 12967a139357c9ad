package broadcast_test

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/broadcast/broadcast"
)

// A meter adds up response sizes, and knows how many it did not see.
func ExampleReceiver_Consume() {
	tx, rx := broadcast.Channel[int](2)
	tx.SendBatch([]int{100, 20, 3}) // one more than the ring holds

	var total int
	var unseen uint64
	done := rx.Consume(context.Background(),
		func(size int) { total += size },
		func(missed uint64) { unseen += missed })

	tx.Close()
	<-done // every call happens before this, so the sums need no lock
	fmt.Println(total, "bytes, and", unseen, "response unseen")
	// Output: 23 bytes, and 1 response unseen
}

// The reader of a chan tells a complete download from a broken one.
func ExampleReceiver_Err() {
	errReset := errors.New("connection reset")
	tx, rx := broadcast.Channel[string](16)
	tx.Send("part 1")
	tx.CloseWithError(errReset)

	for part := range rx.Chan(context.Background(), nil) {
		fmt.Println(part)
	}
	if errors.Is(rx.Err(), errReset) {
		fmt.Println("incomplete:", rx.Err())
	}
	// Output:
	// part 1
	// incomplete: broadcast: closed: connection reset
}

// A trace captures the log of one request, and is read after the log has moved on.
func ExampleReceiver_Unsubscribe() {
	log, console := broadcast.Channel[string](2)
	defer log.Close()
	defer console.Close()

	trace := log.Subscribe()
	log.Send("query")
	log.Send("reply")
	trace.Unsubscribe()

	for range 100 {
		log.Send("later") // overwrites the ring, but not the trace
	}
	for line, err := range trace.All(context.Background()) {
		fmt.Println(line, err)
	}
	// Output:
	// query <nil>
	// reply <nil>
}

// A progress bar that was busy draws only the newest figure.
func ExampleReceiver_SkipToLast() {
	progress, rx := broadcast.Channel[int](16)
	defer progress.Close()
	defer rx.Close()
	for percent := 1; percent <= 40; percent++ {
		progress.Send(percent)
	}

	skipped := rx.SkipToLast(1)
	percent, err := rx.Recv(context.Background())
	fmt.Println(percent, err, "after skipping", skipped)
	// Output: 40 <nil> after skipping 39
}

// An upload that hangs is cancelled as soon as it has cost its receiver a message.
func ExampleReceiver_AfterLag() {
	tx, rx := broadcast.Channel[string](2)
	defer tx.Close()
	defer rx.Close()

	ctx, cancel := context.WithCancelCause(context.Background())
	defer cancel(nil)
	defer rx.AfterLag(func() { cancel(errors.New("too slow")) })()

	upload := func(ctx context.Context, frame string) error {
		<-ctx.Done() // the peer never answers
		return fmt.Errorf("upload of %s: %w", frame, context.Cause(ctx))
	}
	tx.Send("frame 1")
	frame, _ := rx.Recv(ctx)
	go tx.SendBatch([]string{"frame 2", "frame 3", "frame 4"})
	fmt.Println(upload(ctx, frame))
	// Output: upload of frame 1: too slow
}

// A write is acknowledged only when every cache has dropped the old value.
func ExampleSender_Flush() {
	ctx := context.Background()
	stale := broadcast.New[string](16)
	defer stale.Close()

	caches := []map[string]int{{"price": 5, "stock": 9}, {"price": 5}}
	for _, cache := range caches {
		stale.Subscribe().Consume(ctx,
			func(key string) { delete(cache, key) },
			func(uint64) { clear(cache) })
	}

	stale.Send("price")
	if err := stale.Flush(ctx); err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(caches)
	// Output: [map[stock:9] map[]]
}

// A camera starts only when somebody is watching, so its first frame is not wasted.
func ExampleSender_AnyReceivers() {
	frames := broadcast.New[string](16)
	go func() {
		defer frames.Close()
		<-frames.AnyReceivers()
		frames.Send("first frame")
	}()

	viewer := frames.Subscribe()
	defer viewer.Close()
	fmt.Println(viewer.Recv(context.Background()))
	// Output: first frame <nil>
}

// A health check finds a receiver that has stopped. Stats cannot: Len stops at
// the capacity, and Missed grows only when a receiver reads again.
func ExampleSender_MaxBacklog() {
	tx, stalled := broadcast.Channel[int](16)
	defer tx.Close()
	defer stalled.Close()
	for i := range 1000 {
		tx.Send(i)
	}

	if behind := tx.MaxBacklog(); behind > uint64(tx.Cap()) {
		fmt.Println("a receiver is behind by", behind)
	}
	stats := tx.Stats()
	fmt.Println("Len", stats.Len, "Missed", stats.Missed)
	// Output:
	// a receiver is behind by 1000
	// Len 16 Missed 0
}

// A readiness probe sees, without sending, that a producer has ended the feed.
func ExampleSender_IsClosed() {
	feed := broadcast.New[string](16)
	defer feed.Close()
	producer := feed.Clone()

	fmt.Println("ready:", !feed.IsClosed())
	producer.CloseWithError(errors.New("upstream hung up"))
	fmt.Println("ready:", !feed.IsClosed())
	// Output:
	// ready: true
	// ready: false
}

// A notice reaches every device of one account, and the keys say who is online.
func ExampleTopics() {
	notices := broadcast.NewTopics[int, string](16)
	defer notices.Close()
	phone, laptop, other := notices.Subscribe(7), notices.Subscribe(7), notices.Subscribe(8)
	defer other.Close()
	fmt.Println("online:", slices.Sorted(notices.Keys()))

	notices.Send(7, "shipped")
	fmt.Println(phone.TryRecv())
	fmt.Println(laptop.TryRecv())

	phone.Close()
	laptop.Close()
	fmt.Println("online:", slices.Sorted(notices.Keys()))
	if _, err := notices.Send(7, "delivered"); errors.Is(err, broadcast.ErrNoReceivers) {
		fmt.Println("send an email instead")
	}
	// Output:
	// online: [7 8]
	// shipped <nil>
	// shipped <nil>
	// online: [8]
	// send an email instead
}

// A job's log is kept for late viewers until the job ends.
func ExampleTopics_CloseTopic() {
	logs := broadcast.NewTopics[string, string](16, broadcast.WithHistory())
	defer logs.Close()
	logs.Send("build", "compiling")

	viewer := logs.SubscribeLast("build", 10)
	defer viewer.Close()
	logs.CloseTopic("build", errors.New("exit status 1"))

	for line, err := range viewer.All(context.Background()) {
		if err != nil {
			fmt.Println(err)
		} else {
			fmt.Println(line)
		}
	}
	fmt.Println(logs.Len(), "logs kept")
	// Output:
	// compiling
	// broadcast: closed: exit status 1
	// 0 logs kept
}
