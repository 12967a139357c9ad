package broadcast_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/broadcast/broadcast"
)

func Example() {
	tx := broadcast.New[string](16)
	var wg sync.WaitGroup
	for range 2 {
		rx := tx.Subscribe()
		wg.Go(func() {
			defer rx.Close()
			for msg, err := range rx.All(context.Background()) {
				if err != nil {
					fmt.Println("fell behind:", err)
					continue
				}
				fmt.Println(msg)
			}
		})
	}
	tx.Send("hello")
	tx.Close()
	wg.Wait()
	// Output:
	// hello
	// hello
}

// A receiver that falls behind is told by how much, and carries on.
func ExampleReceiver_Recv() {
	tx, rx := broadcast.Channel[int](2)
	defer rx.Close()
	for i := range 5 {
		tx.Send(i)
	}
	tx.Close()

	for {
		v, err := rx.Recv(context.Background())
		switch lag, lagged := errors.AsType[*broadcast.LaggedError](err); {
		case err == nil:
			fmt.Println("got", v)
		case errors.Is(err, broadcast.ErrClosed), !lagged: // a close's cause can be a lag
			fmt.Println(err)
			return
		default:
			fmt.Println("missed", lag.Missed)
		}
	}
	// Output:
	// missed 3
	// got 3
	// got 4
	// broadcast: closed
}

// A connection waits for a message and for its heartbeat at once.
func ExampleReceiver_Ready() {
	tx, rx := broadcast.Channel[string](16)
	defer rx.Close()
	go func() {
		tx.Send("news")
		tx.Close()
	}()

	heartbeat := time.NewTicker(time.Minute)
	defer heartbeat.Stop()
	for {
		select {
		case <-heartbeat.C:
			fmt.Println("ping")
		case <-rx.Ready():
			msg, err := rx.TryRecv()
			if errors.Is(err, broadcast.ErrClosed) {
				return
			}
			fmt.Println(msg, err)
		}
	}
	// Output: news <nil>
}

// A log writer takes what has piled up and writes it in one go.
func ExampleReceiver_RecvBatch() {
	tx, rx := broadcast.Channel[string](16)
	defer tx.Close()
	defer rx.Close()
	tx.SendBatch([]string{"begin", "insert", "commit"})

	buf := make([]string, 8)
	n, err := rx.RecvBatch(context.Background(), buf)
	fmt.Println(buf[:n], err)
	// Output: [begin insert commit] <nil>
}

// A client reconnects and continues where it left off.
func ExampleSender_SubscribeAt() {
	tx, rx := broadcast.Channel[string](16, broadcast.WithHistory())
	defer tx.Close()
	tx.Send("seen")
	rx.TryRecv()
	position := rx.Position()
	rx.Close()

	tx.Send("sent while away")

	rx, err := tx.SubscribeAt(position)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer rx.Close()
	fmt.Println(rx.TryRecv())
	// Output: sent while away <nil>
}

// Receivers learn why the feed ended.
func ExampleSender_CloseWithError() {
	errUpstream := errors.New("upstream hung up")
	tx, rx := broadcast.Channel[int](16)
	defer rx.Close()
	tx.CloseWithError(errUpstream)

	_, err := rx.Recv(context.Background())
	fmt.Println(errors.Is(err, broadcast.ErrClosed), errors.Is(err, errUpstream))
	// Output: true true
}

// A producer stops when its audience has left.
func ExampleSender_NoReceivers() {
	tx, rx := broadcast.Channel[int](16)
	defer tx.Close()
	go rx.Close()

	<-tx.NoReceivers()
	fmt.Println(tx.Send(1))
	// Output: 0 broadcast: no receivers
}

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

// An archive needs every frame, and a preview takes what it has room for. Nobody
// reads the preview here, and it holds up neither the sender nor the archive.
func ExampleReceiver_Forward() {
	ctx := context.Background()
	frames := broadcast.New[int](2)

	archive, preview := make(chan int), make(chan int, 2)
	frames.Subscribe().Forward(ctx, archive, broadcast.ForwardOptions{Close: true})
	previewed := frames.Subscribe().Forward(ctx, preview, broadcast.ForwardOptions{DropWhenFull: true})

	go func() {
		defer frames.Close()
		for frame := range 5 {
			frames.SendWait(ctx, frame)
		}
	}()
	var archived []int
	for frame := range archive {
		archived = append(archived, frame)
	}
	<-previewed
	fmt.Println("archive:", archived)
	fmt.Println("preview:", <-preview, <-preview, "and", frames.Stats().Missed, "dropped")
	// Output:
	// archive: [0 1 2 3 4]
	// preview: 0 1 and 3 dropped
}

// Two sources feed the one chan of an event loop, so neither may close it.
func ExampleReceiver_Forward_shared() {
	ctx := context.Background()
	keyboard, timer := broadcast.New[string](16), broadcast.New[string](16)
	events := make(chan string, 16)
	typed := keyboard.Subscribe().Forward(ctx, events, broadcast.ForwardOptions{})
	ticked := timer.Subscribe().Forward(ctx, events, broadcast.ForwardOptions{})

	keyboard.Send("key")
	timer.Send("tick")
	keyboard.Close()
	timer.Close()
	go func() {
		<-typed
		<-ticked
		close(events)
	}()

	for event := range events {
		fmt.Println(event)
	}
	// Unordered output:
	// key
	// tick
}

// A polling API hands out a cursor with each reply, and takes it back as text.
func ExampleBookmark() {
	news, rx := broadcast.Channel[string](16, broadcast.WithHistory())
	defer news.Close()
	reply, _ := json.Marshal(map[string]any{"cursor": rx.Bookmark()})
	rx.Close()

	poll := func(body []byte) (string, error) {
		var request struct{ Cursor broadcast.Bookmark }
		if err := json.Unmarshal(body, &request); err != nil {
			return "", err
		}
		rx, err := news.Resume(request.Cursor)
		if err != nil {
			return "", err
		}
		defer rx.Close()
		return rx.Recv(context.Background())
	}

	news.Send("sent between polls")
	fmt.Println(poll(reply))
	_, err := poll([]byte(`{"cursor": "42"}`))
	fmt.Println(err)
	// Output:
	// sent between polls <nil>
	// broadcast: malformed bookmark: want 16 hexadecimal digits, a hyphen and a decimal position
}

// An exporter notes its place after each success, so the record that failed is
// the first of its next attempt.
func ExampleReceiver_Bookmark() {
	records, rx := broadcast.Channel[string](16, broadcast.WithHistory())
	defer records.Close()
	records.SendBatch([]string{"r1", "r2", "r3"})
	export := func(record string) error {
		if record == "r2" {
			return errors.New("connection reset")
		}
		return nil
	}

	exported := rx.Bookmark()
	for record, err := range rx.All(context.Background()) {
		if err != nil || export(record) != nil {
			break
		}
		exported = rx.Bookmark()
	}
	rx.Close()

	rx, err := records.Resume(exported)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer rx.Close()
	fmt.Println(rx.TryRecv())
	// Output: r2 <nil>
}

// A client continues where it left off. After the server has restarted it is told
// to reload, where a bare position would have skipped a message in silence.
func ExampleSender_Resume() {
	reconnect := func(feed *broadcast.Sender[string], b broadcast.Bookmark) {
		rx, err := feed.Resume(b)
		if err != nil {
			fmt.Println("reload:", errors.Is(err, broadcast.ErrStaleBookmark))
			return
		}
		defer rx.Close()
		fmt.Println(rx.TryRecv())
	}

	feed, rx := broadcast.Channel[string](16, broadcast.WithHistory())
	feed.Send("seen")
	rx.TryRecv()
	saved := rx.Bookmark()
	rx.Close()

	feed.Send("sent while away")
	reconnect(feed, saved)
	feed.Close()

	restarted := broadcast.New[string](16, broadcast.WithHistory())
	defer restarted.Close()
	restarted.SendBatch([]string{"new 1", "new 2"})
	reconnect(restarted, saved)
	// Output:
	// sent while away <nil>
	// reload: true
}

// A console keeps 1 KiB of scrollback, however long its lines are.
func ExampleWithMaxBytes() {
	console := broadcast.New[string](512, broadcast.WithHistory(),
		broadcast.WithMaxBytes(1024, func(line string) int { return len(line) }))
	for _, letter := range []string{"a", "b", "c", "d"} {
		console.Send(strings.Repeat(letter, 400))
	}
	console.Close()

	scrollback := console.SubscribeLast(console.Cap())
	defer scrollback.Close()
	for line, err := range scrollback.All(context.Background()) {
		fmt.Printf("%.3s... %d bytes %v\n", line, len(line), err)
	}
	// Output:
	// ccc... 400 bytes <nil>
	// ddd... 400 bytes <nil>
}

// A metrics endpoint reports a client that has stalled, although the client has not been told yet.
func ExampleSender_Totals() {
	prices := broadcast.New[int](4)
	defer prices.Close()
	stalled := prices.Subscribe()
	for price := range 10 {
		prices.Send(price)
	}
	report := func() {
		t := prices.Totals()
		fmt.Printf("sent_total=%d lost_total=%d receivers=%d max_backlog=%d\n", t.Sent, t.Lost, t.Receivers, t.MaxBacklog)
	}
	report()
	stalled.Close() // the counters keep what it lost
	report()
	// Output:
	// sent_total=10 lost_total=6 receivers=1 max_backlog=10
	// sent_total=10 lost_total=6 receivers=0 max_backlog=0
}

// When a send finds no room, the log names the receiver that is in the way.
func ExampleSender_Receivers() {
	orders := broadcast.New[string](2)
	defer orders.Close()
	billing, shipping := orders.Subscribe(), orders.Subscribe()
	defer billing.Close()
	defer shipping.Close()
	billing.SetLabel("billing")
	shipping.SetLabel("shipping")

	for _, order := range []string{"o1", "o2", "o3"} {
		if _, err := orders.TrySend(order); errors.Is(err, broadcast.ErrFull) {
			for r := range orders.Receivers() {
				if r.Backlog >= uint64(orders.Cap()) {
					fmt.Println(order, "is held up by", r.Label)
				}
			}
		}
		billing.TryRecv()
	}
	// Output: o3 is held up by shipping
}

// A connection is known by its address at first, and by its user after the login.
func ExampleReceiver_SetLabel() {
	news := broadcast.New[string](16)
	defer news.Close()
	who := func() {
		for r := range news.Receivers() {
			fmt.Println("connected:", r.Label)
		}
	}

	rx := news.Subscribe()
	defer rx.Close()
	rx.SetLabel("192.0.2.7:50112")
	who()
	rx.SetLabel("user 42")
	who()
	// Output:
	// connected: 192.0.2.7:50112
	// connected: user 42
}

// A handler forgets to close its receiver. Counting the receivers by label finds the handler.
func ExampleWithCallerLabels() {
	events := broadcast.New[string](16, broadcast.WithCallerLabels())
	defer events.Close()
	handle := func() {
		rx := events.Subscribe() // never closed
		rx.TryRecv()
	}
	for range 10 {
		handle()
	}

	open := map[string]int{}
	for r := range events.Receivers() {
		open[r.Label]++
	}
	for place, n := range open {
		file, _, _ := strings.Cut(place, ":") // the line follows
		fmt.Println(n, "receivers from one line of", file)
	}
	// Output: 10 receivers from one line of example_test.go
}

// A hub keeps only the receiver. Its unsubscribe returns once no callback is running.
func ExampleReceiver_Done() {
	ctx := context.Background()
	lines, rx := broadcast.Channel[string](16)
	defer lines.Close()
	unsubscribe := func(rx *broadcast.Receiver[string]) {
		rx.Unsubscribe()
		<-rx.Done()
	}

	var file strings.Builder
	rx.Consume(ctx, func(line string) { file.WriteString(line) }, nil)
	lines.Send("first\n")
	lines.Send("second\n")
	unsubscribe(rx)
	fmt.Print(file.String()) // nothing writes to the file any more
	// Output:
	// first
	// second
}

// A connection is hung up when its consumer ends, with no goroutine that waits for that.
func ExampleReceiver_AfterDone() {
	ctx := context.Background()
	events, rx := broadcast.Channel[string](16)
	client, conn := io.Pipe()

	rx.Consume(ctx, func(event string) { fmt.Fprintln(conn, event) }, nil)
	rx.AfterDone(func() {
		fmt.Fprintln(conn, "bye:", rx.Err())
		conn.Close()
	})

	events.Send("hello")
	events.CloseWithError(errors.New("restarting"))
	io.Copy(os.Stdout, client)
	// Output:
	// hello
	// bye: broadcast: closed: restarting
}
