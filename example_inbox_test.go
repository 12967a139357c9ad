package broadcast_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/broadcast/broadcast"
)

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
