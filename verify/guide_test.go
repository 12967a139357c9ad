//go:build !broadcast_modelcheck

// The code of docs/guide.md, apart from its excerpts of examples/joblog.

package verify_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/internal/testing/testkit"
	"github.com/broadcast/broadcast/sse"
)

var ctx = context.Background()

func Example_goroutines() {
	news := broadcast.New[string](64)
	var readers sync.WaitGroup
	for _, name := range []string{"ann", "bob"} {
		rx := news.Subscribe() // before the goroutine starts, which could miss the first sends
		readers.Go(func() {
			defer rx.Close()
			for text, err := range rx.All(ctx) {
				if err != nil { // a lag, or the reason why the loop is about to end
					fmt.Println(name, err)
					continue
				}
				fmt.Println(name, "got", text)
			}
		})
	}
	news.Send("hello")
	news.Close()
	readers.Wait()
	// Unordered output:
	// ann got hello
	// bob got hello
}

func Example_callback() {
	news := broadcast.New[string](64)
	done := news.Subscribe().Consume(ctx,
		func(text string) { fmt.Println("got", text) },
		func(missed uint64) { fmt.Println("missed", missed) })
	news.Send("hello")
	news.Close()
	<-done
	// Output: got hello
}

func Example_forward() {
	news := broadcast.New[string](64)
	events := make(chan string, 8)
	news.Subscribe().Forward(ctx, events, broadcast.ForwardOptions{Close: true})
	news.Send("hello")
	news.Close()
	for text := range events {
		fmt.Println("got", text)
	}
	// Output: got hello
}

func Example_noLoss() {
	orders := broadcast.New[int](4)
	handled := 0
	done := orders.Subscribe().Consume(ctx, func(int) { handled++ }, nil)
	for id := range 1000 {
		if _, err := orders.SendWait(ctx, id); err != nil {
			fmt.Println("not sent:", err)
		}
	}
	orders.Close()
	<-done
	fmt.Println(handled)
	// Output: 1000
}

func Example_rooms() {
	rooms := broadcast.NewTopics[string, string](64, broadcast.WithMaxAge(time.Hour))
	defer rooms.Close()
	rooms.Send("go", "anyone here?")

	rx := rooms.SubscribeLast("go", 20) // up to 20 past messages, and then the new ones
	defer rx.Close()
	rooms.Send("rust", "another room")
	rooms.Send("go", "welcome")
	fmt.Println(rx.Recv(ctx))
	fmt.Println(rx.Recv(ctx))
	// Output:
	// anyone here? <nil>
	// welcome <nil>
}

func join(rooms *broadcast.Topics[string, string], room, saved string) (rx *broadcast.Receiver[string], resumed bool) {
	var b broadcast.Bookmark
	if b.UnmarshalText([]byte(saved)) == nil {
		if rx, err := rooms.Resume(room, b); err == nil {
			return rx, true
		}
	}
	return rooms.SubscribeLast(room, 20), false // a new client, or a gap of unknown size
}

func TestGuideJoin(t *testing.T) {
	rooms := broadcast.NewTopics[string, string](64, broadcast.WithHistory())
	defer rooms.Close()
	visit := func(saved string) (got, next string) {
		rx, resumed := join(rooms, "go", saved)
		defer rx.Close()
		return fmt.Sprint(resumed, ": ", testkit.Drain(rx)), rx.Bookmark().String()
	}
	rooms.Send("go", "a")
	got, saved := visit("")
	testkit.Equal(t, "a new client", got, "false: a, empty")
	rooms.Send("go", "b")
	got, _ = visit(saved)
	testkit.Equal(t, "a client that returns", got, "true: b, empty")
	rooms.CloseTopic("go", nil)
	rooms.Send("go", "c")
	got, _ = visit(saved)
	testkit.Equal(t, "a stale bookmark", got, "false: c, empty")
}

func Example_inbox() {
	rooms := broadcast.NewTopics[string, string](64)
	defer rooms.Close()

	in := rooms.NewInbox(64)
	defer in.Close()
	in.Add("go", "ops")
	in.Match(func(room, text string) bool { return strings.Contains(text, "@ann") })

	rooms.Send("ops", "deploying")
	rooms.Send("random", "lunch?")
	rooms.Send("random", "@ann lunch?")
	fmt.Println(in.Recv(ctx))
	fmt.Println(in.Recv(ctx))
	// Output:
	// {ops deploying} <nil>
	// {random @ann lunch?} <nil>
}

func Example_producer() {
	cameras := broadcast.NewTopics[string, string](16)
	defer cameras.Close()

	cameras.WhileSubscribed(ctx, func(ctx context.Context, camera string) {
		cameras.Send(camera, "a frame of "+camera)
		<-ctx.Done() // the last viewer is leaving
	})
	rx := cameras.Subscribe("door")
	defer rx.Close()
	fmt.Println(rx.Recv(ctx))
	// Output: a frame of door <nil>
}

func Example_currentValue() {
	config := broadcast.New[string](1, broadcast.WithHistory())
	defer config.Close()
	config.Send("v1")
	config.Send("v2")

	rx := config.SubscribeLast(1)
	defer rx.Close()
	fmt.Println(rx.Recv(ctx))
	// Output: v2 <nil>
}

func watch(ctx context.Context, prices *broadcast.Topics[string, int], symbols []string, show func(string, int)) error {
	in := prices.NewInbox(len(symbols) + 64)
	defer in.Close()
	in.AddLast(symbols...)
	for {
		m, err := in.Recv(ctx)
		if _, lagged := err.(*broadcast.LaggedError); lagged {
			in.SkipToLast(0) // empty the inbox, or AddLast would cause the next lag
			in.AddLast(symbols...)
		} else if err != nil {
			return err
		} else {
			show(m.Key, m.Value)
		}
	}
}

func TestGuideWatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		prices := broadcast.NewTopics[string, int](1, broadcast.WithHistory())
		prices.Send("gold", 1)
		shown, ended := map[string]int{}, make(chan error)
		go func() {
			ended <- watch(t.Context(), prices, []string{"gold", "oil"}, func(symbol string, price int) {
				shown[symbol] = price
				<-time.After(time.Second)
			})
		}()
		synctest.Wait()
		testkit.Equal(t, "at the start", maps.Clone(shown), map[string]int{"gold": 1})

		prices.Send("gold", 2) // which the busy key then overwrites
		for price := range 1000 {
			prices.Send("oil", price)
		}
		<-time.After(time.Hour)
		prices.Close()
		testkit.Equal(t, "closed", <-ended == broadcast.ErrClosed, true)
		testkit.Equal(t, "after a lag", shown, map[string]int{"gold": 2, "oil": 999})
	})
}

type change struct{ version int }

func mirror(ctx context.Context, changes *broadcast.Sender[change], load func() (version int), apply func(change)) error {
	rx := changes.Subscribe() // before the snapshot, so that no change falls between the two
	defer rx.Close()
	version := load()
	for {
		c, err := rx.Recv(ctx)
		if _, lagged := err.(*broadcast.LaggedError); lagged {
			rx.SkipToLast(0)
			version = load()
		} else if err != nil {
			return err
		} else if c.version > version { // the snapshot has the earlier changes already
			apply(c)
		}
	}
}

func TestGuideMirror(t *testing.T) {
	changes, version := broadcast.New[change](4), 0
	write := func(n int) {
		for range n {
			version++
			changes.Send(change{version})
		}
	}
	var steps []string
	err := mirror(t.Context(), changes, func() int {
		write(1) // in both the snapshot and the ring
		loaded := version
		write(1) // in the ring alone
		steps = append(steps, fmt.Sprint("load ", loaded))
		return loaded
	}, func(c change) {
		steps = append(steps, fmt.Sprint("apply ", c.version))
		if c.version == 2 {
			write(10)
		} else {
			changes.Close()
		}
	})
	testkit.Equal(t, "steps", steps, []string{"load 1", "apply 2", "load 13", "apply 14"})
	testkit.Equal(t, "closed", err == broadcast.ErrClosed, true)
}

func Example_jobLog() {
	logs := broadcast.NewTopics[string, string](1024, broadcast.WithHistory())
	defer logs.Close()
	logs.Send("build", "compiling")
	logs.Finish("build", errors.New("exit status 1"))

	rx, _ := logs.SubscribeAt("build", 0) // position 0 is never in the future
	defer rx.Close()
	for line, err := range rx.All(ctx) {
		if err != nil { // a lag for lines that are no longer kept, or the job's failure
			line = err.Error()
		}
		fmt.Println(line)
	}
	// Output:
	// compiling
	// broadcast: closed: exit status 1
}

func routes(rooms *broadcast.Topics[string, string]) *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /rooms/{room}", func(w http.ResponseWriter, r *http.Request) {
		room, last := r.PathValue("room"), sse.LastEventID(r)
		var first []sse.Event
		rx, err := rooms.Resume(room, last)
		if err != nil {
			rx = rooms.SubscribeLast(room, 20)
			if last != (broadcast.Bookmark{}) { // not a new client, but one with a gap of unknown size
				first = []sse.Event{{Type: "reset"}}
			}
		}
		asData := func(text string) sse.Event { return sse.Event{Data: text} }
		sse.Serve(w, r, rx, asData, sse.WithFirst(first...)) // closes rx
	})
	mux.HandleFunc("POST /rooms/{room}", func(w http.ResponseWriter, r *http.Request) {
		if _, err := rooms.Send(r.PathValue("room"), r.FormValue("text")); errors.Is(err, broadcast.ErrClosed) {
			http.Error(w, "the room is closed", http.StatusConflict)
		}
	})
	return mux
}

func shutDown(rooms *broadcast.Topics[string, string], server *http.Server) error {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	rooms.Close()           // sends now fail, and receivers read what is left
	err := rooms.Flush(ctx) // waits for callbacks, and for messages on their way to chans
	return errors.Join(err, server.Shutdown(ctx), server.Close())
}

func TestGuideServer(t *testing.T) {
	rooms := broadcast.NewTopics[string, string](64, broadcast.WithHistory())
	server := httptest.NewServer(routes(rooms))
	defer server.Close()
	defer rooms.Close()
	request := func(method, query string) io.Reader {
		req, _ := http.NewRequestWithContext(t.Context(), method, server.URL+"/rooms/go?"+query, nil)
		resp, err := server.Client().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { resp.Body.Close() })
		return resp.Body
	}
	data := func(stream io.Reader) (texts []string) {
		all, err := io.ReadAll(stream)
		if err != nil {
			t.Fatal(err)
		}
		for line := range strings.Lines(string(all)) {
			if text, ok := strings.CutPrefix(line, "data: "); ok {
				texts = append(texts, strings.TrimSpace(text))
			}
		}
		return texts
	}

	request("POST", "text=one")
	rx := rooms.Subscribe("go")
	rx.Close()
	fresh, back := request("GET", ""), request("GET", "last_event_id="+rx.Bookmark().String())
	stale := request("GET", "last_event_id="+broadcast.Bookmark{Epoch: rx.Bookmark().Epoch + 1}.String())
	var archived []string
	rooms.Subscribe("go").Consume(t.Context(), func(text string) { archived = append(archived, text) }, nil)
	request("POST", "text=two")

	if err := shutDown(rooms, server.Config); err != nil {
		t.Fatal(err)
	}
	testkit.Equal(t, "a callback", archived, []string{"two"})
	testkit.Equal(t, "a new client", data(fresh), []string{"one", "two"})
	testkit.Equal(t, "a client that returns", data(back), []string{"two"})
	if stream, _ := io.ReadAll(stale); !strings.Contains(string(stream), "event: reset\n") {
		t.Errorf("a client with a stale bookmark is not told: %q", stream)
	}
}

func Example_evict() {
	frames, rx := broadcast.Channel[int](2)
	defer frames.Close()
	defer rx.Close()

	ctx, cancel := context.WithCancel(ctx) // the context of the client's writes
	defer cancel()
	defer rx.AfterLag(cancel)()

	frames.SendBatch([]int{1, 2, 3})
	<-ctx.Done()
	fmt.Println(ctx.Err())
	// Output: context canceled
}

func Example_monitoring() {
	rooms := broadcast.NewTopics[string, int](16)
	defer rooms.Close()
	rx := rooms.Subscribe("go")
	defer rx.Close()
	rx.SetLabel("ann") // a stalled client
	for i := range 100 {
		rooms.Send("go", i)
	}

	fmt.Printf("%+v\n", rooms.Totals())
	worstFirst := func(a, b broadcast.ReceiverInfo) int { return cmp.Compare(b.Lost, a.Lost) }
	fmt.Printf("%+v\n", slices.SortedFunc(rooms.Receivers(), worstFirst))
	// Output:
	// {Sent:100 Lost:84 Receivers:1 MaxBacklog:100}
	// [{Label:ann Backlog:100 Lost:84}]
}

func TestGuideLeak(t *testing.T) {
	rooms := broadcast.NewTopics[string, string](64, broadcast.WithCallerLabels())
	defer rooms.Close()
	for range 10 {
		rooms.Subscribe("go") // never closed
	}

	open := map[string]int{} // such as "chat.go:42": 10
	for info := range rooms.Receivers() {
		open[info.Label]++
	}

	testkit.Equal(t, "counts", slices.Collect(maps.Values(open)), []int{10})
	for label := range open {
		if !strings.HasPrefix(label, "guide_test.go:") {
			t.Errorf("the label is %q", label)
		}
	}
}

func TestOldMessagesExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rooms := broadcast.NewTopics[string, string](64, broadcast.WithMaxAge(time.Hour))
		defer rooms.Close()
		rooms.Send("go", "old")
		time.Sleep(2 * time.Hour) // takes no real time
		rooms.Send("go", "new")

		var got []string
		rooms.SubscribeLast("go", 20).Consume(t.Context(), func(text string) { got = append(got, text) }, nil)
		synctest.Wait() // returns once every callback has run
		if !slices.Equal(got, []string{"new"}) {
			t.Errorf("got %q", got)
		}
	})
}
