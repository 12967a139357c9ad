package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
	"github.com/google/go-cmp/cmp"
	"github.com/broadcast/broadcast/examples/joblog/joblogpb"
	gosse "github.com/tmaxmax/go-sse"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

// A site is a running server, as its clients see it.
type site struct {
	addr string
	dial func(ctx context.Context, network, addr string) (net.Conn, error)
}

func (s site) client() *http.Client {
	return &http.Client{Transport: &http.Transport{DialContext: s.dial, DisableKeepAlives: true}}
}

// do returns the status and the body of the answer, as in "200 text".
func (s site) do(method, path string, body io.Reader) string {
	req, err := http.NewRequest(method, "http://"+s.addr+path, body)
	if err != nil {
		return err.Error()
	}
	resp, err := s.client().Do(req)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		return err.Error()
	}
	return strings.TrimSpace(fmt.Sprint(resp.StatusCode, " ", string(text)))
}

var errNotFound = errors.New("not found")

// A protocol follows a job with a real client, which reads only when next is called.
type protocol struct {
	name            string
	open            func(ctx context.Context, s site, job, after string) (next func() (event, error), err error)
	ended, shutDown func(error) bool // whether the stream's last error is the right one
}

var protocols = []protocol{
	{"sse", openSSE, isEOF, isEOF},
	{"ws", openWebSocket,
		func(err error) bool { return websocket.CloseStatus(err) == websocket.StatusNormalClosure },
		func(err error) bool { return websocket.CloseStatus(err) == websocket.StatusGoingAway }},
	{"grpc", openGRPC, isEOF, func(err error) bool { return status.Code(err) == codes.Unavailable }},
}

func isEOF(err error) bool { return err == io.EOF }

func openSSE(ctx context.Context, s site, job, after string) (func() (event, error), error) {
	req, err := http.NewRequestWithContext(ctx, "GET", "http://"+s.addr+"/jobs/"+job+"/events", nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Last-Event-ID", after)
	resp, err := s.client().Do(req)
	if err != nil {
		return nil, err
	}
	if resp.StatusCode == http.StatusNotFound {
		resp.Body.Close()
		return nil, errNotFound
	}
	next, stop := iter.Pull2(gosse.Read(resp.Body, nil))
	var pulling sync.Mutex
	context.AfterFunc(ctx, func() {
		pulling.Lock()
		defer pulling.Unlock()
		stop()
	})
	return func() (event, error) {
		pulling.Lock()
		defer pulling.Unlock()
		for {
			e, err, ok := next()
			if !ok {
				return event{}, io.EOF
			}
			if err != nil || e.Type != "" { // unlike a browser, Read also yields an id that comes alone
				return event{e.Type, e.Data, e.LastEventID}, err
			}
		}
	}, nil
}

func openWebSocket(ctx context.Context, s site, job, after string) (func() (event, error), error) {
	conn, resp, err := websocket.Dial(ctx, "ws://"+s.addr+"/jobs/"+job+"/ws?after="+url.QueryEscape(after),
		&websocket.DialOptions{HTTPClient: s.client()})
	if resp != nil && resp.StatusCode == http.StatusNotFound {
		return nil, errNotFound
	}
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.CloseNow() })
	return func() (e event, err error) {
		err = wsjson.Read(ctx, conn, &e)
		return e, err
	}, nil
}

func openGRPC(ctx context.Context, s site, job, after string) (func() (event, error), error) {
	conn, err := grpc.NewClient("passthrough:///"+s.addr,
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(64<<10), // or the client reads megabytes ahead
		grpc.WithContextDialer(func(ctx context.Context, addr string) (net.Conn, error) { return s.dial(ctx, "tcp", addr) }))
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	stream, err := joblogpb.NewJobLogClient(conn).Follow(ctx, &joblogpb.FollowRequest{Job: job, After: after})
	if err != nil {
		return nil, err
	}
	return func() (event, error) {
		e, err := stream.Recv()
		if status.Code(err) == codes.NotFound {
			err = errNotFound
		}
		return event{e.GetType(), e.GetData(), e.GetId()}, err
	}, nil
}

type viewer struct {
	protocol
	t      *testing.T
	next   func() (event, error)
	hangUp func()
	lastID string
}

func (p protocol) view(t *testing.T, s site, job, after string) *viewer {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	next, err := p.open(ctx, s, job, after)
	if err != nil {
		t.Fatal(p.name, err)
	}
	return &viewer{protocol: p, t: t, next: next, hangUp: cancel}
}

// expect reads one event for each of want, which has the form "type data".
func (v *viewer) expect(want ...string) {
	v.t.Helper()
	for _, w := range want {
		e, err := v.next()
		if err != nil {
			v.t.Fatalf("%s: waiting for %.40q: %v", v.name, w, err)
		}
		equal(v.t, v.name, e.Type+" "+e.Data, w)
		v.lastID = e.ID
	}
}

func (v *viewer) expectClose(right func(error) bool) {
	v.t.Helper()
	if e, err := v.next(); !right(err) {
		v.t.Fatalf("%s: got %v, %v in place of the close", v.name, e, err)
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}
