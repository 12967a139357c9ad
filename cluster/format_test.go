package cluster_test

import (
	"regexp"
	"testing"

	"github.com/nats-io/nats.go"
)

type quote struct {
	Symbol string `json:"symbol"`
	Cents  int    `json:"cents"`
}

// The literals here are what users have stored. They must never change.
func TestReadsFormatVersion1(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	const subject = "broadcast.t.ZB3UYVJ5X2QH7KMN4RDWE6TLCA"
	_, err := nc.RequestWithContext(ctx, "$JS.API.STREAM.CREATE.broadcast_t", []byte(`{
		"name": "broadcast_t",
		"subjects": ["`+subject+`"],
		"metadata": {"broadcast.format": "1"},
		"retention": "limits", "discard": "old", "max_msgs": 2,
		"storage": "file", "num_replicas": 1, "duplicate_window": 120000000000
	}`))
	must(t, err)
	for _, m := range [][2]string{
		{"A", `{"symbol":"X","cents":100}`},
		{"B", `{"symbol":"Y","cents":200}`},
		{"C", `{"symbol":"Z","cents":300}`},
	} {
		_, err := nc.RequestMsgWithContext(ctx, &nats.Msg{
			Subject: subject, Header: nats.Header{"Nats-Msg-Id": {m[0]}}, Data: []byte(m[1]),
		})
		must(t, err)
	}
	expect(ctx, t, subscribeAt(ctx, t, openOf[quote](ctx, t, nc, 2), 0), 3, "-1 {Y 200} {Z 300}")
}

func TestWritesFormatVersion1(t *testing.T) {
	ctx, nc := begin(t), connect(t, startServer(t))
	_, err := openOf[quote](ctx, t, nc, 100).Send(ctx, quote{"X", 100})
	must(t, err)

	stream := streamOf(ctx, t, nc)
	cfg := stream.CachedInfo().Config
	equal(t, "version", cfg.Metadata["broadcast.format"], "1")
	equal(t, "max_msgs", cfg.MaxMsgs, 128)
	msg, err := stream.GetMsg(ctx, 1)
	must(t, err)
	equal(t, "payload", string(msg.Data), `{"symbol":"X","cents":100}`)
	equal(t, "subjects", cfg.Subjects, []string{msg.Subject})
	if !regexp.MustCompile(`^broadcast\.t\.[A-Z2-7]+$`).MatchString(msg.Subject) {
		t.Errorf("subject = %q", msg.Subject)
	}
	if len(msg.Header) != 1 || msg.Header.Get("Nats-Msg-Id") == "" {
		t.Errorf("headers = %v, want only a message id", msg.Header)
	}
}
