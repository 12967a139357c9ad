package cluster_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"
)

func TestShortenedWindowStopsARepeat(t *testing.T) {
	ctx, srv := begin(t), startServer(t)
	nc, l := connect(t, srv), newLink(t, srv)
	topic := open(ctx, t, l.nc, 8)
	edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.Duplicates = 100 * time.Millisecond })
	requests := make(chan *nats.Msg, 64)
	for _, subject := range []string{"broadcast.t.*", "$JS.API.STREAM.INFO.>"} {
		_, err := nc.ChanSubscribe(subject, requests)
		must(t, err)
	}
	must(t, nc.Flush())

	release := l.delay(t)
	var g errgroup.Group
	g.Go(func() error { _, err := topic.Send(ctx, 0); return err })
	<-requests // the first attempt
	<-requests // whatever the sender does when it has had no answer
	release()
	must(t, g.Wait())
	equal(t, "length", subscribe(ctx, t, topic).Position(), 1)
}

func TestBusyTopicLearnsOfNewSettings(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the feed's next look")
	}
	ctx, nc := begin(t), connect(t, startServer(t))
	topic := openOf[string](ctx, t, nc, 8)
	edit(ctx, t, nc, func(c *jetstream.StreamConfig) { c.MaxBytes = 1000 })
	poll(t, "a refusal by the topic itself", func() bool {
		_, err := topic.Send(ctx, "keeps it busy")
		must(t, err)
		_, err = topic.Send(ctx, strings.Repeat("a", 880)) // which the server would take
		return errors.Is(err, nats.ErrMaxPayload)
	})
}
