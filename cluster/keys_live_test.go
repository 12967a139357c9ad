package cluster_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster"
	"golang.org/x/sync/errgroup"
)

func maxSubs(n int) func(*server.Options) { return func(o *server.Options) { o.MaxSubs = n } }

func TestKeysBeyondMaxSubscriptions(t *testing.T) {
	const limit, keys = 10, 20
	for name, atOnce := range map[string]int{"one by one": 1, "all at once": keys} {
		t.Run(name, func(t *testing.T) {
			ctx, srv := beginKeys(t), startServer(t, maxSubs(limit))
			nc := connect(t, srv, quiet)
			sender, rooms := openKeys(ctx, t, connect(t, srv), 4), openKeys(ctx, t, nc, 4)
			room := limit - nc.NumSubscriptions()
			var receivers [keys]*cluster.Receiver[int]
			var g errgroup.Group
			g.SetLimit(atOnce)
			for i := range receivers {
				g.Go(func() (err error) {
					if receivers[i], err = rooms.Subscribe(ctx, fmt.Sprint(i)); errors.Is(err, nats.ErrMaxSubscriptionsExceeded) {
						return nil
					}
					return err
				})
			}
			must(t, g.Wait())

			accepted := 0
			for i, rx := range receivers {
				if rx != nil {
					accepted++
					second := subscribeLast(ctx, t, rooms, fmt.Sprint(i), 0)
					sendTo(ctx, t, sender, fmt.Sprint(i), 0, 1)
					equal(t, "received", next(ctx, rx, 1)+next(ctx, second, 1), "00")
					rx.Close()
					second.Close()
				}
			}
			equal(t, "keys that were accepted", accepted, room)
			must(t, rooms.Health())
			subscribeLast(ctx, t, rooms, "now there is room", 0)
		})
	}
}

func TestKeysThatAreRefusedLater(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a sweep")
	}
	ctx, path := beginKeys(t), filepath.Join(t.TempDir(), "nats.conf")
	srv := startServer(t, configured(t, path, permitting(`subscribe { allow: [">"] }`)))
	reload := func(permissions string) {
		writeConfig(t, path, permitting(permissions))
		must(t, srv.Reload())
	}
	nc := connect(t, srv, quiet)
	rooms := openKeys(ctx, t, nc, 4)
	a, b := subscribeLast(ctx, t, rooms, "a", 0), subscribeLast(ctx, t, rooms, "b", 0)

	reload(`subscribe { deny: ["broadcast.t.*.live.a", "broadcast.t.*.live.c", "broadcast.t.*.live.d"] }`)
	wantError(t, awaitHealth(t, rooms, `subscribe to key "a"`), "", nats.ErrPermissionViolation)
	var g errgroup.Group // the client remembers only the last complaint
	for _, key := range []string{"a", "c", "d"} {
		g.Go(func() error {
			if _, err := rooms.Subscribe(ctx, key); !errors.Is(err, nats.ErrPermissionViolation) {
				return fmt.Errorf("key %s: error = %v", key, err)
			}
			return nil
		})
	}
	must(t, g.Wait())
	subscribeLast(ctx, t, rooms, "b", 0)

	reload(`subscribe { allow: [">"] }`)
	awaitHealth(t, rooms, "")
	sendTo(ctx, t, rooms, "a", 0, 1)
	sendTo(ctx, t, rooms, "b", 0, 1)
	equal(t, "received", next(ctx, a, 1)+next(ctx, b, 1), "00")
}

func TestKeysInAnotherAccount(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a sweep")
	}
	const live = `{stream {account: HOST, subject: "broadcast.t.*.live.*"}}`
	const config = `jetstream { store_dir: $STORE }
		accounts {
			HOST {
				jetstream: enabled, users [{user: host, password: host}]
				exports [
					{service: "$JS.API.>", response_type: stream}
					{service: "broadcast.t.*.key.*"}
					{stream: "broadcast.t.*.live.*"}
				]
			}
			GUEST {
				users [{user: guest, password: guest}]
				imports [
					{service {account: HOST, subject: "$JS.API.>"}, to: "host.api.>"}
					{service {account: HOST, subject: "broadcast.t.*.key.*"}}
					` + live + `
				]
			}
		}`
	ctx, path := beginKeys(t), filepath.Join(t.TempDir(), "nats.conf")
	srv := startServer(t, configured(t, path, strings.Replace(config, live, "", 1)))
	nc, age := connect(t, srv, nats.UserInfo("guest", "guest")), cluster.WithMaxAge(6*time.Second) // for frequent sweeps
	js, err := jetstream.NewWithAPIPrefix(nc, "host.api")
	must(t, err)
	guest := openKeys(ctx, t, nc, 4, age, cluster.WithJetStream(js))
	rx := subscribeLast(ctx, t, guest, "k", 0)
	sendTo(ctx, t, guest, "k", 0, 1)
	expect(ctx, t, rx, 1, "0")
	awaitHealth(t, guest, "must import the live subjects")

	// On a key that is in use, it takes a run of messages.
	later := openKeys(ctx, t, nc, 4, age, cluster.WithJetStream(js))
	subscribeLast(ctx, t, later, "k", 0)
	awaitSending := func(healthy bool) {
		poll(t, "a change of health", func() bool {
			_, err := guest.Send(ctx, "k", 1)
			must(t, err)
			return (guest.Health() == nil) == healthy && (later.Health() == nil) == healthy
		})
	}
	awaitSending(false)

	writeConfig(t, path, config)
	must(t, srv.Reload())
	awaitSending(true)
}
