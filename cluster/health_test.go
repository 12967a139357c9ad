package cluster_test

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
)

// A recorder keeps what a topic logs.
type recorder struct {
	mu    sync.Mutex
	lines []string
}

func (r *recorder) option() cluster.Option {
	return cluster.WithLogger(slog.New(slog.NewTextHandler(r, nil)))
}

func (r *recorder) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lines = append(r.lines, strings.Replace(string(p), `msg="`, "", 1))
	return len(p), nil
}

func (r *recorder) all() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.lines)
}

// expect waits for a line for each pattern, and allows no other.
func (r *recorder) expect(t *testing.T, patterns ...string) {
	t.Helper()
	poll(t, "the log", func() bool { return len(r.all()) >= len(patterns) })
	if lines := r.all(); !slices.EqualFunc(lines, patterns, func(line, pattern string) bool {
		return regexp.MustCompile(pattern).MatchString(line)
	}) {
		t.Fatalf("log = %q, want %q", lines, patterns)
	}
}

const recovered = "INFO topic is receiving again"

// awaitHealth waits until Health mentions text, or is nil if text is empty.
func awaitHealth(t *testing.T, topic interface{ Health() error }, text string) (err error) {
	t.Helper()
	defer func() {
		if t.Failed() {
			t.Log("health:", err)
		}
	}()
	poll(t, "a change of health", func() bool {
		err = topic.Health()
		return err == nil && text == "" || err != nil && text != "" && strings.Contains(err.Error(), text)
	})
	return err
}

func TestHealthThroughALife(t *testing.T) {
	ctx, srv, log := begin(t), startServer(t), new(recorder)
	l := newLink(t, srv)
	topic := open(ctx, t, l.nc, 8, log.option())
	must(t, topic.Health())

	l.cut(ctx)
	awaitHealth(t, topic, "not connected")
	l.restore(srv)
	send(ctx, t, topic, 0, 1)
	arrived(ctx, t, topic, 0)
	must(t, topic.Health()) // before the message, not some time after

	// A consumer that is replaced at once is not worth a word.
	deleteConsumer(ctx, t, l.nc)
	send(ctx, t, topic, 1, 2)
	arrived(ctx, t, topic, 1)
	log.expect(t, "WARN topic is not receiving.*topic=t.*not connected", recovered)

	must(t, operator(t, l.nc).DeleteStream(ctx, streamName))
	wantError(t, awaitHealth(t, topic, "it was deleted"), "", broadcast.ErrClosed, cluster.ErrStreamLost)
	topic.Close()
	log.expect(t, "not connected", recovered, "WARN.*stream not found", "ERROR topic has ended.*it was deleted")
}

func TestHealthAfterClose(t *testing.T) {
	ctx, log := begin(t), new(recorder)
	topic := open(ctx, t, connect(t, startServer(t)), 8, log.option())
	topic.Close()
	wantError(t, topic.Health(), "", broadcast.ErrClosed)
	log.expect(t)
}

func TestRefusedConsumer(t *testing.T) {
	ctx, log := begin(t), new(recorder)
	srv := startWith(t, `jetstream { store_dir: $STORE }
		accounts { A { jetstream { max_consumers: 1 }, users [{user: a, password: a}] } }
		no_auth_user: a`)
	nc, l := connect(t, srv), newLink(t, srv)
	topic := open(ctx, t, l.nc, 8, log.option())
	rx := subscribe(ctx, t, topic)
	_, err := cluster.Open[int](ctx, nc, topicName, 8)
	wantError(t, err, "maximum consumers limit reached")

	l.cut(ctx)
	awaitHealth(t, topic, "not connected")
	must(t, operator(t, nc).DeleteConsumer(ctx, streamName, consumersOf(ctx, t, nc)[0]))
	_, err = operator(t, nc).CreateConsumer(ctx, streamName, jetstream.ConsumerConfig{Durable: "squatter"})
	must(t, err)
	l.restore(srv)
	awaitHealth(t, topic, "maximum consumers limit reached")
	send(ctx, t, topic, 0, 2)

	must(t, operator(t, nc).DeleteConsumer(ctx, streamName, "squatter"))
	expect(ctx, t, rx, 2, "0 1")
	must(t, topic.Health())
	log.expect(t, "not connected", "maximum consumers", recovered)
}

// permitting returns a configuration in which the default user is restricted.
func permitting(permissions string) string {
	return fmt.Sprintf(`jetstream { store_dir: $STORE }
		authorization { users [{user: admin, password: admin}, {user: app, password: app, permissions {%s}}] }
		no_auth_user: app`, permissions)
}

func denying(subject string) string {
	return permitting(fmt.Sprintf("publish { deny: [%q] }", subject))
}

func TestOpenIsForbidden(t *testing.T) {
	for _, api := range []string{"STREAM.INFO", "STREAM.CREATE", "CONSUMER.CREATE", "CONSUMER.MSG.NEXT"} {
		t.Run(api, func(t *testing.T) {
			ctx, nc := begin(t), connect(t, startWith(t, denying("$JS.API."+api+".>")), quiet)
			_, err := cluster.Open[int](ctx, nc, topicName, 8)
			wantError(t, err, `Permissions Violation for Publish to "$JS.API.`+api, nats.ErrPermissionViolation)
		})
	}
}

func TestOpenWithoutAnInbox(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a request to time out")
	}
	for want, config := range map[string]string{
		"Permissions Violation for Subscription": permitting(`subscribe { deny: ["_INBOX.>"] }`),
		"maximum subscriptions exceeded":         "jetstream { store_dir: $STORE }\nmax_subscriptions: 1",
	} {
		t.Run(want, func(t *testing.T) {
			ctx, nc := begin(t), connect(t, startWith(t, config), quiet)
			_, err := cluster.Open[int](briefly(ctx, t, 6*time.Second), nc, topicName, 8)
			wantError(t, err, want)
		})
	}
}

func TestTheDocumentedPermissionsAreEnough(t *testing.T) {
	ctx := begin(t)
	srv := startWith(t, permitting(`subscribe: ["_INBOX.>"], publish: ["broadcast.t.*",
		"$JS.API.STREAM.INFO.broadcast_t", "$JS.API.STREAM.CREATE.broadcast_t", "$JS.API.STREAM.MSG.GET.broadcast_t",
		"$JS.API.CONSUMER.CREATE.broadcast_t.>", "$JS.API.CONSUMER.DELETE.broadcast_t.*",
		"$JS.API.CONSUMER.MSG.NEXT.broadcast_t.*"]`))
	nc, admin := connect(t, srv), connect(t, srv, nats.UserInfo("admin", "admin"))
	sender := open(ctx, t, nc, 8)
	send(ctx, t, sender, 0, 1)
	sendBatch(ctx, t, sender, 1, 3)
	must(t, streamOf(ctx, t, admin).DeleteMsg(ctx, 3))
	expect(ctx, t, subscribeAt(ctx, t, open(ctx, t, nc, 8), 0), 3, "0 1 -1")
	sender.Close()
	must(t, nc.Flush())
	must(t, nc.LastError())
}

func TestPermissionsChangeWhileOpen(t *testing.T) {
	ctx, log, path := begin(t), new(recorder), filepath.Join(t.TempDir(), "nats.conf")
	srv := startServer(t, configured(t, path, denying("none")))
	deny := func(subject string) {
		writeConfig(t, path, denying(subject))
		must(t, srv.Reload())
	}
	nc := connect(t, srv, quiet)
	topic := open(ctx, t, nc, 8, log.option())
	rx := subscribe(ctx, t, topic)

	deny("broadcast.>")
	_, sendErr := topic.Send(ctx, 0)
	_, batchErr := topic.SendBatch(ctx, []int{0, 1})
	deny("$JS.API.STREAM.INFO.>")
	_, subscribeErr := topic.Subscribe(ctx)
	for _, err := range []error{sendErr, batchErr, subscribeErr} {
		wantError(t, err, "Permissions Violation", nats.ErrPermissionViolation)
	}

	deny("$JS.API.CONSUMER.MSG.NEXT.>")
	attempts, err := nc.SubscribeSync("$JS.EVENT.ADVISORY.CONSUMER.CREATED.>")
	must(t, err)
	deleteConsumer(ctx, t, nc)
	wantError(t, awaitHealth(t, topic, "CONSUMER.MSG.NEXT"), "", nats.ErrPermissionViolation)
	for range 3 {
		_, err := attempts.NextMsgWithContext(ctx)
		must(t, err)
	}
	send(ctx, t, topic, 0, 2)

	deny("none")
	expect(ctx, t, rx, 2, "0 1")
	must(t, topic.Health())
	log.expect(t, "Permissions Violation", recovered)
}

func TestOldViolationDoesNotFailASlowSend(t *testing.T) {
	ctx, path := begin(t), filepath.Join(t.TempDir(), "nats.conf")
	srv := startServer(t, configured(t, path, denying("broadcast.>")))
	l := newLink(t, srv)
	topic := open(ctx, t, l.nc, 8)
	_, err := topic.Send(ctx, 0)
	wantError(t, err, "", nats.ErrPermissionViolation)

	writeConfig(t, path, denying("none"))
	must(t, srv.Reload())
	l.deafen()
	_, err = topic.Send(briefly(ctx, t, 500*time.Millisecond), 0)
	wantError(t, err, "", context.DeadlineExceeded)
}

func TestHealthOfAQuietFailure(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the feed's timeouts")
	}
	t.Parallel()
	t.Run("silent server", func(t *testing.T) {
		ctx, srv := begin(t), startServer(t)
		l := newLink(t, srv)
		topic := open(ctx, t, l.nc, 8)
		l.deafen()
		awaitHealth(t, topic, "from the server")
		l.cut(ctx)
		l.restore(srv)
		awaitHealth(t, topic, "")
	})
	t.Run("stalled on a message it has not heard of", func(t *testing.T) {
		needServer(t, 2, 11, 0)
		ctx, srv, log := begin(t), startServer(t), new(recorder)
		nc := connect(t, srv, quiet)
		topic := open(ctx, t, nc, 8, log.option())
		rx := subscribe(ctx, t, topic)
		send(ctx, t, topic, 0, 2)
		expect(ctx, t, rx, 2, "0 1")
		must(t, streamOf(ctx, t, nc).DeleteMsg(ctx, 2)) // so that counting cannot show what the stream holds
		_, err := operator(t, nc).PauseConsumer(ctx, streamName, consumersOf(ctx, t, nc)[0], time.Now().Add(time.Hour))
		must(t, err)
		// Its headers are more than the client can read when the feed looks it up.
		publishRaw(t, srv, streamOf(ctx, t, nc).CachedInfo().Config.Subjects[0], "NATS/1.0\r\nno colon\r\n\r\n")
		expect(ctx, t, rx, 3, "?2")
		log.expect(t, "delivers nothing", recovered, "do not decode")
	})
	t.Run("blocked codec", func(t *testing.T) {
		ctx, nc, log := begin(t), connect(t, startServer(t)), new(recorder)
		blocked, release := context.WithCancel(ctx)
		defer release()
		topic := open(ctx, t, nc, 8, log.option(), cluster.WithCodec(decimalCodec{func() { <-blocked.Done() }}))
		send(ctx, t, topic, 0, 2)
		awaitHealth(t, topic, "codec")
		release()
		expect(ctx, t, subscribeAt(ctx, t, topic, 0), 2, "0 1")
		log.expect(t, "codec", recovered)
	})
	t.Run("none while idle past a pull's end", func(t *testing.T) {
		ctx, nc, log := begin(t), connect(t, startServer(t)), new(recorder)
		pulls, err := nc.SubscribeSync("$JS.API.CONSUMER.MSG.NEXT.>")
		must(t, err)
		topic := open(ctx, t, nc, 8, log.option())
		first := consumersOf(ctx, t, nc)
		for range 3 { // the probe, the first pull and its successor
			_, err := pulls.NextMsgWithContext(ctx)
			must(t, err)
		}
		send(ctx, t, topic, 0, 1)
		arrived(ctx, t, topic, 0)
		equal(t, "consumers", consumersOf(ctx, t, nc), first)
		log.expect(t)
	})
}

func TestConsumersThatAllFailShowInHealth(t *testing.T) {
	ctx, srv, log := begin(t), startServer(t), new(recorder)
	nc := connect(t, srv)
	// Each consumer gets as far as its first real pull, which this ends.
	spoiler, err := nc.Subscribe("$JS.API.CONSUMER.MSG.NEXT.>", func(pull *nats.Msg) {
		if !strings.Contains(string(pull.Data), `"batch":1,`) {
			nc.PublishMsg(&nats.Msg{Subject: pull.Reply, Header: nats.Header{"Status": {"409"}, "Description": {"Exceeded SomeLimit"}}})
		}
	})
	must(t, err)
	must(t, nc.Flush())
	topic := open(ctx, t, connect(t, srv), 8, log.option())
	awaitHealth(t, topic, "409 Exceeded SomeLimit")
	must(t, spoiler.Unsubscribe())
	log.expect(t, "Exceeded SomeLimit", recovered)
}
