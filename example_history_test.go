package broadcast_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/broadcast/broadcast"
)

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
