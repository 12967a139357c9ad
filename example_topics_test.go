package broadcast_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
)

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

// A player rejoins a game, but cannot mistake the next game at that table for it.
func ExampleTopics_Resume() {
	tables := broadcast.NewTopics[int, string](16, broadcast.WithHistory())
	defer tables.Close()
	rejoin := func(b broadcast.Bookmark) {
		rx, err := tables.Resume(7, b)
		if err != nil {
			fmt.Println("that game is over:", errors.Is(err, broadcast.ErrStaleBookmark))
			return
		}
		defer rx.Close()
		fmt.Println(rx.TryRecv())
	}

	player := tables.Subscribe(7)
	saved := player.Bookmark()
	tables.Send(7, "e4")
	player.Close()
	rejoin(saved)

	tables.CloseTopic(7, nil)
	tables.Send(7, "d4")
	rejoin(saved)
	// Output:
	// e4 <nil>
	// that game is over: true
}

// A page that loads just after an upload has ended still gets the result. Ten to
// twenty minutes later the topic is gone, with no call to clean it up.
func ExampleWithMaxAge() {
	results := broadcast.NewTopics[string, string](1, broadcast.WithMaxAge(10*time.Minute))
	defer results.Close()
	results.Send("upload 7", "stored")

	page := results.SubscribeLast("upload 7", 1)
	defer page.Close()
	fmt.Println(page.TryRecv())
	// Output: stored <nil>
}

// Visitors name the rooms, so the empty ones are bounded. One in use is safe,
// though it is the oldest.
func ExampleWithMaxIdleTopics() {
	rooms := broadcast.NewTopics[string, string](16, broadcast.WithHistory(), broadcast.WithMaxIdleTopics(100))
	defer rooms.Close()
	member := rooms.Subscribe("lobby")
	defer member.Close()

	for i := range 1000 {
		rooms.Send(fmt.Sprint("room ", i), "anyone here?")
	}
	kept := slices.Collect(rooms.Keys())
	fmt.Println(len(kept), "rooms")
	for _, room := range []string{"lobby", "room 0", "room 999"} {
		fmt.Println(room, slices.Contains(kept, room))
	}
	// Output:
	// 101 rooms
	// lobby true
	// room 0 false
	// room 999 true
}

// One connection follows two rooms in one order. A busy room that it has not
// joined costs it nothing, though its inbox holds only two messages.
func ExampleInbox() {
	rooms := broadcast.NewTopics[string, string](16)
	conn := rooms.NewInbox(2)
	defer conn.Close()
	conn.Add("go", "ops")

	rooms.Send("ops", "deploying")
	for range 100 {
		rooms.Send("random", "chatter")
	}
	rooms.Send("go", "tests pass")
	rooms.Close()

	for m, err := range conn.All(context.Background()) {
		fmt.Println(m.Key, m.Value, err)
	}
	// Output:
	// ops deploying <nil>
	// go tests pass <nil>
}

// A trader puts a symbol on the watchlist, and gets its quotes from then on.
func ExampleInbox_Add() {
	quotes := broadcast.NewTopics[string, int](16)
	defer quotes.Close()
	watchlist := quotes.NewInbox(16)
	defer watchlist.Close()

	quotes.Send("gold", 100)
	watchlist.Add("gold")
	quotes.Send("gold", 101)

	fmt.Println(watchlist.TryRecv())
	// Output: {gold 101} <nil>
}

// A user who leaves a room still sees what was said up to then.
func ExampleInbox_Remove() {
	rooms := broadcast.NewTopics[string, string](16)
	user := rooms.NewInbox(16)
	defer user.Close()
	user.Add("lobby")

	rooms.Send("lobby", "goodbye")
	user.Remove("lobby")
	rooms.Send("lobby", "have they gone?")
	rooms.Close()

	for m, err := range user.All(context.Background()) {
		fmt.Println(m.Value, err)
	}
	// Output: goodbye <nil>
}

// A pager wants the high readings of every disk, including disks yet to be named.
func ExampleInbox_Match() {
	usage := broadcast.NewTopics[string, int](16)
	pager := usage.NewInbox(16)
	defer pager.Close()
	pager.Match(func(metric string, percent int) bool {
		return strings.HasPrefix(metric, "disk.") && percent >= 90
	})

	usage.Send("disk.root", 40)
	usage.Send("cpu", 99)
	usage.Send("disk.data", 95)
	usage.Close()

	for m, err := range pager.All(context.Background()) {
		fmt.Println(m.Key, m.Value, err)
	}
	// Output: disk.data 95 <nil>
}

// A hub hands out chans of its own event type. An idle subscriber costs it no goroutine.
func ExampleInbox_ForwardValues() {
	type Event struct{ Text string }
	ctx := context.Background()
	hub := broadcast.NewTopics[string, Event](16)
	subscribe := func(topics ...string) <-chan Event {
		in, events := hub.NewInbox(16), make(chan Event)
		in.Add(topics...)
		in.ForwardValues(ctx, events, broadcast.ForwardOptions{Close: true})
		return events
	}

	events := subscribe("builds", "deploys")
	hub.Send("builds", Event{"build passed"})
	hub.Send("chat", Event{"lunch?"})
	hub.Send("deploys", Event{"deployed"})
	hub.Close()

	for event := range events {
		fmt.Println(event.Text)
	}
	// Output:
	// build passed
	// deployed
}

// A page shows the size of an audience. Asking about a stream does not create it.
func ExampleTopics_Stats() {
	streams := broadcast.NewTopics[string, string](16)
	defer streams.Close()
	viewer, wall := streams.Subscribe("final"), streams.NewInbox(16)
	defer viewer.Close()
	defer wall.Close()
	wall.Add("final")

	for _, name := range []string{"final", "replay"} {
		fmt.Println(name, "has", streams.Stats(name).Receivers, "watching")
	}
	fmt.Println(streams.Len(), "stream")
	// Output:
	// final has 2 watching
	// replay has 0 watching
	// 1 stream
}

// A write waits for the cache of its own table, and not for another's reader.
func ExampleTopics_Flush() {
	ctx := context.Background()
	stale := broadcast.NewTopics[string, string](16)
	defer stale.Close()

	stalled := stale.Subscribe("orders")
	defer stalled.Close()
	stale.Send("orders", "o1")

	users := map[string]string{"u1": "old name", "u2": "current"}
	stale.Subscribe("users").Consume(ctx,
		func(id string) { delete(users, id) },
		func(uint64) { clear(users) })

	stale.Send("users", "u1")
	if err := stale.Flush(ctx, "users"); err != nil {
		fmt.Println(err)
		return
	}
	fmt.Println(users)
	// Output: map[u2:current]
}

// Two viewers share one upstream connection, which lasts only while they watch.
func ExampleTopics_WhileSubscribed() {
	ctx := context.Background()
	cameras := broadcast.NewTopics[string, string](16, broadcast.WithHistory())
	defer cameras.Close()

	upstream := make(chan string, 2)
	cameras.WhileSubscribed(ctx, func(ctx context.Context, camera string) {
		upstream <- "connected to " + camera
		cameras.Send(camera, "frame")
		<-ctx.Done()
		upstream <- "disconnected from " + camera
	})

	first, second := cameras.SubscribeLast("door", 1), cameras.SubscribeLast("door", 1)
	fmt.Println(<-upstream)
	fmt.Println(first.Recv(ctx))
	first.Close()
	fmt.Println(second.Recv(ctx))
	second.Close()
	fmt.Println(<-upstream)
	// Output:
	// connected to door
	// frame <nil>
	// frame <nil>
	// disconnected from door
}

func Example_reconnect() {
	rooms := broadcast.NewTopics[string, string](64, broadcast.WithMaxAge(time.Hour))
	defer rooms.Close()
	var saved broadcast.Bookmark // the client keeps its text
	for _, text := range []string{"hello", "sent while away"} {
		rooms.Send("go", text)
		rx, err := rooms.Resume("go", saved)
		if err != nil { // ErrStaleBookmark: the gap is unknown
			fmt.Println("reload")
			rx = rooms.SubscribeLast("go", 20)
		}
		fmt.Println(rx.TryRecv())
		saved = rx.Bookmark()
		rx.Close()
	}
	// Output:
	// reload
	// hello <nil>
	// sent while away <nil>
}

// A viewer who joins during a job gets the whole log, and its loop ends with the job.
func Example_jobLog() {
	logs := broadcast.NewTopics[string, string](1024, broadcast.WithMaxAge(time.Hour))
	defer logs.Close()
	logs.Send("job", "compiling")

	rx, _ := logs.SubscribeAt("job", 0) // position 0 is never in the future
	defer rx.Close()
	go func() {
		logs.Send("job", "passed")
		logs.Finish("job", nil)
	}()
	for line, err := range rx.All(context.Background()) {
		if err != nil { // lines that are no longer kept come as lag
			line = "[...]"
		}
		fmt.Println(line)
	}
	// Output:
	// compiling
	// passed
}

// The counters cover every room, and do not fall when a room empties.
func ExampleTopics_Totals() {
	rooms := broadcast.NewTopics[string, string](2)
	defer rooms.Close()
	stalled, moderator := rooms.Subscribe("go"), rooms.NewInbox(16)
	defer moderator.Close()
	moderator.Add("rust")
	for _, room := range []string{"go", "go", "go", "rust"} {
		rooms.Send(room, "hello")
	}

	fmt.Printf("%+v\n", rooms.Totals())
	stalled.Close()
	fmt.Printf("%+v\n", rooms.Totals())
	// Output:
	// {Sent:4 Lost:1 Receivers:2 MaxBacklog:3}
	// {Sent:4 Lost:1 Receivers:1 MaxBacklog:1}
}

// A debugging page lists the clients, with those that have lost most at the top.
func ExampleTopics_Receivers() {
	prices := broadcast.NewTopics[string, int](4)
	defer prices.Close()
	phone, desk := prices.Subscribe("gold"), prices.NewInbox(64)
	defer phone.Close()
	defer desk.Close()
	phone.SetLabel("phone")
	desk.SetLabel("desk")
	desk.Add("gold", "oil")
	for price := range 10 {
		prices.Send("gold", price)
	}

	byLoss := func(a, b broadcast.ReceiverInfo) int { return cmp.Compare(b.Lost, a.Lost) }
	for _, r := range slices.SortedFunc(prices.Receivers(), byLoss) {
		fmt.Printf("%s is %d behind and has lost %d\n", r.Label, r.Backlog, r.Lost)
	}
	// Output:
	// phone is 10 behind and has lost 6
	// desk is 10 behind and has lost 0
}

// An endpoint turns a command away, rather than overwrite one that the device has yet to read.
func ExampleTopics_TrySend() {
	commands := broadcast.NewTopics[string, string](2)
	defer commands.Close()
	printer := commands.Subscribe("printer")
	defer printer.Close()

	post := func(device, command string) string {
		switch _, err := commands.TrySend(device, command); {
		case err == nil:
			return "202 Accepted"
		case errors.Is(err, broadcast.ErrFull):
			return "429 Too Many Requests"
		default:
			return "503 Service Unavailable"
		}
	}
	for _, command := range []string{"wake", "print", "sleep"} {
		fmt.Println(command, post("printer", command))
	}
	fmt.Println("scan", post("scanner", "scan"))
	// Output:
	// wake 202 Accepted
	// print 202 Accepted
	// sleep 429 Too Many Requests
	// scan 503 Service Unavailable
}

// A viewer who comes after a job has ended reads its log, and learns how it ended.
func ExampleTopics_Finish() {
	logs := broadcast.NewTopics[string, string](1024, broadcast.WithMaxAge(time.Hour))
	defer logs.Close()
	errFailed := errors.New("exit status 1")
	logs.Send("build-7", "compiling")
	logs.Send("build-7", "main.go:3: undefined: x")
	logs.Finish("build-7", errFailed)

	viewer := logs.SubscribeLast("build-7", 1024)
	defer viewer.Close()
	for line, err := range viewer.All(context.Background()) {
		switch {
		case err == nil:
			fmt.Println(line)
		case errors.Is(err, errFailed):
			fmt.Println("the build failed")
		}
	}
	// Output:
	// compiling
	// main.go:3: undefined: x
	// the build failed
}

// A server that is shutting down tells its clients to reconnect elsewhere, and latecomers too.
func ExampleTopics_CloseWithError() {
	rooms := broadcast.NewTopics[string, string](16)
	errDraining := errors.New("server is draining")
	serve := func(client string, rx *broadcast.Receiver[string]) {
		defer rx.Close()
		for text, err := range rx.All(context.Background()) {
			switch {
			case err == nil:
				fmt.Println(client, "gets", text)
			case errors.Is(err, errDraining):
				fmt.Println(client, "is sent elsewhere")
			}
		}
	}

	member := rooms.Subscribe("go")
	rooms.Send("go", "hello")
	rooms.CloseWithError(errDraining)
	serve("a member", member)
	serve("a latecomer", rooms.Subscribe("rust"))
	// Output:
	// a member gets hello
	// a member is sent elsewhere
	// a latecomer is sent elsewhere
}

// A watch list shows each price at once. After a lag it asks again, since the lag may have
// taken the only update of a quiet key.
func ExampleInbox_AddLast() {
	prices := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
	defer prices.Close()
	prices.Send("gold", 2400)
	prices.Send("oil", 80)

	watched, screen := []string{"gold", "oil"}, map[string]int{}
	in := prices.NewInbox(4)
	defer in.Close()
	refresh := func() {
		for !in.IsEmpty() {
			if m, err := in.TryRecv(); err == nil {
				screen[m.Key] = m.Value
			} else if errors.Is(err, broadcast.ErrLagged) {
				in.SkipToLast(0) // makes room, so that AddLast causes no further lag
				in.AddLast(watched...)
			}
		}
		fmt.Println(screen)
	}
	in.AddLast(watched...)
	refresh()

	prices.Send("gold", 2410)
	for price := 81; price <= 90; price++ {
		prices.Send("oil", price)
	}
	refresh()
	// Output:
	// map[gold:2400 oil:80]
	// map[gold:2410 oil:90]
}
