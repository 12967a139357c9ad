package stream

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/errs"
)

// The stored formats. Users keep these streams, so a change here needs a new
// version and a reader for this one.
//
//	              Topic                       Topics
//	stream        broadcast_<name>            broadcast_<name>
//	metadata      broadcast.format = 1        broadcast.format = keys-1
//	subject       broadcast.<name>.<token>    broadcast.<name>.<token>.key.>
//	republished                               broadcast.<name>.<token>.live.>
//	position      stream sequence - 1         in a header: see package keyed
//
// The token is drawn when the stream is created, so that a sender left over
// from a deleted stream cannot write to its successor.
const (
	formatKey                = "broadcast.format"
	plainFormat, keyedFormat = "1", "keys-1"

	// What follows the token in the subjects of a keyed stream, before the key.
	StoredKeys, LiveKeys = ".key.", ".live."
)

// keyedServer is the oldest server for keys. Before 2.12 a conditional publish can
// hang after a change of leader. In 2.12.0 and 2.12.1 a batched direct get takes the
// stream's read lock twice, and deadlocks the stream if a write comes in between.
var keyedServer = []int{2, 12, 2}

// A Spec is what the caller of Open has asked for.
type Spec struct {
	Name     string
	Keyed    bool
	Capacity int // a power of two
	Storage  jetstream.StorageType
	Replicas int
	MaxAge   time.Duration // 0 for no limit
	MaxBytes int64         // likewise
}

func (s *Spec) streamName() string    { return "broadcast_" + s.Name }
func (s *Spec) subjectPrefix() string { return "broadcast." + s.Name + "." }

// config returns the settings of a stream with the given token. The
// de-duplication window is left to the server, which may have a limit on it.
func (s *Spec) config(token string) jetstream.StreamConfig {
	const unlimited = -1
	root := s.subjectPrefix() + token
	c := jetstream.StreamConfig{
		Name:              s.streamName(),
		Subjects:          []string{root},
		Metadata:          map[string]string{formatKey: plainFormat},
		Retention:         jetstream.LimitsPolicy,
		Discard:           jetstream.DiscardOld,
		MaxMsgs:           int64(s.Capacity),
		MaxMsgsPerSubject: unlimited,
		MaxAge:            s.MaxAge,
		MaxBytes:          cmp.Or(s.MaxBytes, unlimited),
		Storage:           s.Storage,
		Replicas:          s.Replicas,
	}
	if s.Keyed {
		c.Subjects[0], c.Metadata[formatKey] = root+StoredKeys+">", keyedFormat
		c.MaxMsgs, c.MaxMsgsPerSubject = unlimited, int64(s.Capacity)
		c.RePublish = &jetstream.RePublish{Source: c.Subjects[0], Destination: root + LiveKeys + ">"}
		c.AllowDirect = true
		c.DenyDelete = true // a key that lost its last message would use its position again
	}
	return c
}

func (s *Spec) newConfig() jetstream.StreamConfig { return s.config(rand.Text()) }

// token returns that of an existing stream, and whether its subjects are ours.
func (s *Spec) token(got *jetstream.StreamConfig) (string, bool) {
	if len(got.Subjects) != 1 {
		return "", false
	}
	token, _, _ := strings.Cut(strings.TrimPrefix(got.Subjects[0], s.subjectPrefix()), ".")
	return token, !strings.ContainsAny(token, "*>") && got.Subjects[0] == s.config(token).Subjects[0]
}

// acceptFormat reports whether an existing stream is of the right kind and version.
func (s *Spec) acceptFormat(got *jetstream.StreamConfig) error {
	want := s.config("").Metadata[formatKey]
	switch version, ok := got.Metadata[formatKey]; {
	case version == want:
		return nil
	case !ok:
		return fmt.Errorf("%w: %s is not a topic: its metadata has no %s", errs.ErrIncompatible, got.Name, formatKey)
	case version == plainFormat:
		return fmt.Errorf("%w: %s is a single topic, without keys: use Open, or another name", errs.ErrIncompatible, got.Name)
	case version == keyedFormat:
		return fmt.Errorf("%w: %s has a topic for each key: use OpenTopics, or another name", errs.ErrIncompatible, got.Name)
	default:
		return fmt.Errorf("%w: %s has format version %q, and this call reads only version %s",
			errs.ErrIncompatible, got.Name, version, want)
	}
}

// accept reports whether an existing stream can serve. It names every difference
// that bears on what is kept or delivered.
func (s *Spec) accept(got *jetstream.StreamConfig) error {
	if err := s.acceptFormat(got); err != nil {
		return err
	}
	var diffs []string
	token, ours := s.token(got)
	if !ours {
		diffs = append(diffs, fmt.Sprintf("subjects are %q, want one %s", got.Subjects, s.config("<token>").Subjects[0]))
	}
	type setting struct {
		name      string
		got, want any
	}
	want := s.config(token)
	settings := []setting{
		{"capacity (max_msgs)", got.MaxMsgs, want.MaxMsgs},
		{"max_msgs_per_subject", got.MaxMsgsPerSubject, want.MaxMsgsPerSubject},
	}
	if s.Keyed {
		settings = []setting{
			{"capacity (max_msgs_per_subject)", got.MaxMsgsPerSubject, want.MaxMsgsPerSubject},
			{"max_msgs", got.MaxMsgs, want.MaxMsgs},
			{"republish", *cmp.Or(got.RePublish, new(jetstream.RePublish)), *want.RePublish},
			{"deny_delete", got.DenyDelete, true},
			{"allow_msg_ttl", got.AllowMsgTTL, false},
			{"allow_rollup_hdrs", got.AllowRollup, false},
		}
	}
	for _, s := range append(settings, []setting{
		{"storage", got.Storage, want.Storage},
		{"replicas", got.Replicas, want.Replicas},
		{"retention", got.Retention, want.Retention},
		{"discard", got.Discard, want.Discard},
		{"max_age", got.MaxAge, want.MaxAge},
		{"max_bytes", got.MaxBytes, want.MaxBytes},
		{"no_ack", got.NoAck, false},
		{"sealed", got.Sealed, false},
		{"allow_direct", got.AllowDirect, want.AllowDirect},
		{"subject_transform", got.SubjectTransform != nil, false},
		{"sources", len(got.Sources), 0},
	}...) {
		if s.got != s.want {
			diffs = append(diffs, fmt.Sprintf("%s is %v, want %v", s.name, s.got, s.want))
		}
	}
	if diffs != nil {
		return fmt.Errorf("%w: %s: %s", errs.ErrIncompatible, got.Name, strings.Join(diffs, "; "))
	}
	return nil
}

// acceptServer reports whether a server of that version can carry the stream.
func (s *Spec) acceptServer(version string) error {
	if !s.Keyed || atLeast(version, keyedServer) {
		return nil
	}
	return fmt.Errorf("keys need nats-server %d.%d.%d or later, and the server is %s",
		keyedServer[0], keyedServer[1], keyedServer[2], cmp.Or(version, "older than 2.11"))
}
