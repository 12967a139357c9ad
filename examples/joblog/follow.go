package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/examples/joblog/joblogpb"
	"github.com/broadcast/broadcast/sse"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
)

// An event is what a viewer gets, over any protocol.
type event struct {
	Type string `json:"type"` // line, missed, reset or end
	Data string `json:"data"`
	ID   string `json:"id"` // resumes right after this event
}

// subscribe returns a receiver of job's log that continues after the event with the given id.
// Without an id the receiver starts at the first line. It also does so if the id is not from
// this log, as after a restart, and reset then says that the viewer must drop what it has.
func (s *server) subscribe(job, after, viewer string) (rx *broadcast.Receiver[string], reset bool, err error) {
	var b broadcast.Bookmark
	if err = b.UnmarshalText([]byte(after)); err == nil {
		rx, err = s.logs.Resume(job, b)
	}
	if err != nil {
		reset = after != ""
		rx, _ = s.logs.SubscribeAt(job, 0) // only a position in the future can fail
	}
	if !s.exists(job) { // asked last, so that a log which expires meanwhile leaves no viewer waiting
		rx.Close()
		return nil, false, errors.New("no such job")
	}
	rx.SetLabel(job + " " + viewer)
	return rx, reset, nil
}

// follow sends the events of rx, and returns nil once it has sent the end of the job.
// At a shutdown it returns broadcast.ErrClosed.
func follow(ctx context.Context, rx *broadcast.Receiver[string], reset bool, send func(event) error) error {
	emit := func(typ, data string) error { return send(event{typ, data, rx.Bookmark().String()}) }
	if reset {
		if err := emit("reset", ""); err != nil {
			return err
		}
	}
	for {
		line, err := rx.Recv(ctx)
		if err == nil {
			err = emit("line", line)
		} else if why, ok := errors.AsType[outcome](err); ok {
			return emit("end", string(why))
		} else if lag, ok := errors.AsType[*broadcast.LaggedError](err); ok {
			err = emit("missed", fmt.Sprint(lag.Missed))
		}
		if err != nil {
			return err
		}
	}
}

// followSSE leaves the loop to package sse, which also sends the ids and the event "missed".
func (s *server) followSSE(w http.ResponseWriter, r *http.Request) {
	after := cmp.Or(r.Header.Get("Last-Event-ID"), r.FormValue("after"))
	rx, reset, err := s.subscribe(r.PathValue("job"), after, "sse "+r.RemoteAddr)
	if err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	var first []sse.Event
	if reset {
		first = []sse.Event{{Type: "reset"}}
	}
	sse.Serve(w, r, rx, func(line string) sse.Event { return sse.Event{Type: "line", Data: line} },
		sse.WithFirst(first...),
		sse.WithRetry(time.Second),
		sse.WithEnd(func(cause error) (sse.Event, bool) {
			why, ended := errors.AsType[outcome](cause)
			return sse.Event{Type: "end", Data: string(why)}, ended
		}))
}

func (s *server) followWebSocket(w http.ResponseWriter, r *http.Request) {
	s.sockets.Add(1)
	defer s.sockets.Done()
	rx, reset, err := s.subscribe(r.PathValue("job"), r.FormValue("after"), "ws "+r.RemoteAddr)
	if err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	defer rx.Close()
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return // Accept has answered
	}
	defer conn.CloseNow()

	ctx := conn.CloseRead(r.Context()) // ends when the viewer leaves, and so ends a waiting Recv
	err = follow(ctx, rx, reset, func(e event) error {
		ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
		defer cancel()
		return wsjson.Write(ctx, conn, e)
	})
	if err == nil {
		conn.Close(websocket.StatusNormalClosure, "")
	} else if errors.Is(err, broadcast.ErrClosed) {
		conn.Close(websocket.StatusGoingAway, "shutting down")
	}
}

// Follow implements the gRPC service.
func (s *server) Follow(req *joblogpb.FollowRequest, stream grpc.ServerStreamingServer[joblogpb.Event]) error {
	ctx := stream.Context()
	viewer, _ := peer.FromContext(ctx)
	rx, reset, err := s.subscribe(req.Job, req.After, "grpc "+viewer.Addr.String())
	if err != nil {
		return status.Error(codes.NotFound, err.Error())
	}
	defer rx.Close()

	err = follow(ctx, rx, reset, func(e event) error {
		return stream.Send(&joblogpb.Event{Type: e.Type, Data: e.Data, Id: e.ID})
	})
	if errors.Is(err, broadcast.ErrClosed) {
		return status.Error(codes.Unavailable, "shutting down")
	}
	return err
}
