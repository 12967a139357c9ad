package stream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/errs"
)

// A leader that is cut off goes on answering for 10 to 20 seconds, while the
// others can elect another after 4. It hears from a replica that it can reach at
// least every 2. So it is believed only if most have been active within this time.
const leaderLease = 3 * time.Second

var (
	errLeaderless = errors.New("the stream has no leader")
	errCutOff     = errors.New("the stream's leader has lost touch with most of its replicas")
)

// An info is the server's description of the stream, and the circumstances of
// the request.
type info struct {
	jetstream.StreamInfo

	// The client leaves these out.
	Domain     string     `json:"domain"`
	Alternates []struct{} `json:"alternates"`

	breaks                             uint64
	server, serverID, version, cluster string // of the server that we were connected to
	maxPayload                         int
}

type infoRequest struct {
	Deleted bool   `json:"deleted_details,omitempty"`
	Subject string `json:"subjects_filter,omitempty"`
}

// request sends body to one of the stream's API subjects and decodes the answer
// into result. It can block.
func (s *Stream) request(ctx context.Context, subject string, body []byte, result any) error {
	msg, err := s.Conn.NC.RequestWithContext(ctx, s.API+subject, body)
	if errors.Is(err, nats.ErrNoResponders) {
		return errs.ErrNoJetStream
	} else if err != nil {
		return err
	}
	var refusal struct{ Error *jetstream.APIError }
	if json.Unmarshal(msg.Data, &refusal) == nil && refusal.Error != nil {
		return refusal.Error
	}
	return json.Unmarshal(msg.Data, result)
}

// lookUp asks the stream's leader about it. While there is none, any replica
// answers, and not even its creation time can be trusted.
func (s *Stream) lookUp(ctx context.Context, details *infoRequest) (*info, error) {
	var body []byte
	if details != nil {
		body, _ = json.Marshal(details)
	}
	subject := "STREAM.INFO." + s.Name
	i, err := conn.Ask(ctx, s.Conn, subject+`"`, func() (*info, error) {
		nc := s.Conn.NC
		s.noteReconnects()
		i := &info{
			breaks: s.Breaks(), maxPayload: int(nc.MaxPayload()),
			server: nc.ConnectedServerName(), serverID: nc.ConnectedServerId(),
			version: nc.ConnectedServerVersion(), cluster: nc.ConnectedClusterName(),
		}
		return i, s.request(ctx, subject, body, i)
	})
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		return nil, ErrNotFound
	case err != nil:
		return nil, err
	case !s.Clustered && !i.inCluster():
		return i, nil
	case i.Cluster == nil || i.Cluster.Leader == "":
		return nil, errLeaderless
	case !hasQuorum(i.Cluster.Replicas):
		return nil, errCutOff
	}
	return i, nil
}

func (i *info) inCluster() bool { return i.Cluster != nil && i.Cluster.Name != "" }

func (i *info) hasFollower(name string) bool {
	return i.Cluster != nil && slices.ContainsFunc(i.Cluster.Replicas, func(f *jetstream.PeerInfo) bool { return f != nil && f.Name == name })
}

// hasQuorum reports whether a leader with these followers is surely the only one.
func hasQuorum(followers []*jetstream.PeerInfo) bool {
	active := 1
	for _, f := range followers {
		if inTouch(f) {
			active++
		}
	}
	return 2*active > len(followers)+1
}

func inTouch(f *jetstream.PeerInfo) bool {
	// Zero stands for both never and this very moment.
	return f != nil && f.Active < leaderLease && (f.Active > 0 || f.Current && !f.Offline)
}

func (i *info) view(asked time.Time) *View {
	v := &View{
		StreamState: i.State, Config: &i.Config, Domain: i.Domain, MaxPayload: i.maxPayload,
		Time: later(i.TimeStamp, i.State.LastTime), Asked: asked, Breaks: i.breaks,
		RoundTrip: time.Since(asked), Mirrored: len(i.Alternates) > 0,
	}
	c := i.Cluster
	if c == nil {
		return v
	}
	v.leader = fmt.Sprint(c.Leader, c.LeaderSince)
	v.Replicated = i.inCluster() && (i.Config.Replicas > 1 || len(c.Replicas) > 0)
	if i.inCluster() && !v.Replicated && i.Config.Storage == jetstream.MemoryStorage {
		v.VolatileOn = c.Leader
	}
	if v.Replicated && !slices.ContainsFunc(c.Replicas, func(f *jetstream.PeerInfo) bool { return !inTouch(f) }) {
		v.SoundLeader = c.Leader
	}
	switch {
	case v.Replicated && c.LeaderSince != nil:
		v.Process = v.leader
	case !v.Replicated && c.Leader == i.server:
		v.Process = i.serverID
	}
	v.Remote = c.Leader != i.server && (c.Name == "" || c.Name != i.cluster)
	if v.Remote && atLeast(i.version, []int{2, 11, 0}) { // an older server takes any size from a link
		v.LinkLimit = i.maxPayload
	}
	return v
}

// HoldsFrom reports whether the stream, just seen in v, has a message at or after
// position. It fetches none if it can help it: a large one may be why the
// consumer is slow, and may be more than a leaf node takes.
func (s *Stream) HoldsFrom(ctx context.Context, v *View, position uint64) (bool, error) {
	earlier := func(state *jetstream.StreamState) uint64 { return position + 1 - min(state.FirstSeq, position+1) }
	switch onlyOurs := v.NumSubjects <= 1 && len(v.Config.Subjects) == 1; {
	case onlyOurs && v.Msgs > earlier(&v.StreamState):
		return true, nil
	case onlyOurs && v.LinkLimit > 0:
		i, err := s.lookUp(ctx, &infoRequest{Deleted: true})
		if err != nil {
			return false, err
		}
		deleted := slices.DeleteFunc(i.State.Deleted, func(sequence uint64) bool { return sequence > position })
		return i.State.Msgs+uint64(len(deleted)) > earlier(&i.State), nil
	}
	msg, err := s.Message(ctx, &MessageRequest{From: position + 1, Next: s.Subject})
	return msg != nil, err
}

// A MessageRequest asks for the last message on a subject, or for the next from a
// sequence on.
type MessageRequest struct {
	Last string `json:"last_by_subj,omitempty"`
	Next string `json:"next_by_subj,omitempty"`
	From uint64 `json:"seq,omitempty"`
}

// A Message is a stored message, as the leader serves it.
type Message struct {
	Subject  string    `json:"subject"`
	Sequence uint64    `json:"seq"`
	Header   []byte    `json:"hdrs"`
	Data     []byte    `json:"data"`
	Time     time.Time `json:"time"`
}

// Message asks the stream's leader for a message. It returns nil if there is none.
func (s *Stream) Message(ctx context.Context, request *MessageRequest) (*Message, error) {
	subject := "STREAM.MSG.GET." + s.Name
	body, _ := json.Marshal(request)
	return conn.Ask(ctx, s.Conn, subject+`"`, func() (*Message, error) {
		var answer struct{ Message *Message }
		err := s.request(ctx, subject, body, &answer)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil, nil
		}
		return answer.Message, err
	})
}

// Holds reports whether the stream's leader has a message on subject.
func (s *Stream) Holds(ctx context.Context, subject string, timeout time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, errs.ErrNoAnswer)
	defer cancel()
	i, err := s.lookUp(ctx, &infoRequest{Subject: subject})
	return err == nil && len(i.State.Subjects) > 0, err
}
