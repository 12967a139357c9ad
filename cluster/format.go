package cluster

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go/jetstream"
)

// The stored format, version 1. Users keep these streams, so a change here
// needs a new version and a reader for this one.
//
//	stream    broadcast_<topic>
//	metadata  broadcast.format = 1
//	subject   broadcast.<topic>.<token>
//	message   the codec's bytes, with a Nats-Msg-Id header
//	position  stream sequence - 1
//
// The token is drawn when the stream is created, so that a sender left over
// from a deleted stream cannot write to its successor.
const (
	formatKey     = "broadcast.format"
	formatVersion = "1"
)

func (c *config) streamName() string    { return "broadcast_" + c.name }
func (c *config) subjectPrefix() string { return "broadcast." + c.name + "." }

// newStream returns the settings of a new stream. The de-duplication window is
// left to the server, which may have a limit on it.
func (c *config) newStream() jetstream.StreamConfig {
	return jetstream.StreamConfig{
		Name:      c.streamName(),
		Subjects:  []string{c.subjectPrefix() + rand.Text()},
		Metadata:  map[string]string{formatKey: formatVersion},
		Retention: jetstream.LimitsPolicy,
		Discard:   jetstream.DiscardOld,
		MaxMsgs:   int64(c.capacity),
		MaxAge:    c.maxAge,
		MaxBytes:  c.maxBytes,
		Storage:   c.storage,
		Replicas:  c.replicas,
	}
}

// accept reports whether an existing stream can serve as the topic. It names
// every difference that bears on what is kept or delivered.
func (c *config) accept(got *jetstream.StreamConfig) error {
	switch version, ok := got.Metadata[formatKey]; {
	case !ok:
		return fmt.Errorf("%w: %s is not a topic: its metadata has no %s", ErrIncompatible, got.Name, formatKey)
	case version != formatVersion:
		return fmt.Errorf("%w: %s has format version %q, and this package reads only version %s",
			ErrIncompatible, got.Name, version, formatVersion)
	}

	var diffs []string
	if len(got.Subjects) != 1 || !c.ownsSubject(got.Subjects[0]) {
		diffs = append(diffs, fmt.Sprintf("subjects are %q, want one %s<token>", got.Subjects, c.subjectPrefix()))
	}
	const unlimited = int64(-1)
	for _, s := range []struct {
		name      string
		got, want any
	}{
		{"capacity (max_msgs)", got.MaxMsgs, int64(c.capacity)},
		{"storage", got.Storage, c.storage},
		{"replicas", got.Replicas, c.replicas},
		{"retention", got.Retention, jetstream.LimitsPolicy},
		{"discard", got.Discard, jetstream.DiscardOld},
		{"max_age", got.MaxAge, c.maxAge},
		{"max_bytes", got.MaxBytes, cmp.Or(c.maxBytes, unlimited)},
		{"max_msgs_per_subject", got.MaxMsgsPerSubject, unlimited},
		{"no_ack", got.NoAck, false},
		{"sealed", got.Sealed, false},
		{"allow_direct", got.AllowDirect, false}, // would let a stale replica answer stream.holdsFrom
		{"subject_transform", got.SubjectTransform != nil, false},
		{"sources", len(got.Sources), 0},
	} {
		if s.got != s.want {
			diffs = append(diffs, fmt.Sprintf("%s is %v, want %v", s.name, s.got, s.want))
		}
	}
	if diffs != nil {
		return fmt.Errorf("%w: %s: %s", ErrIncompatible, got.Name, strings.Join(diffs, "; "))
	}
	return nil
}

func (c *config) ownsSubject(subject string) bool {
	token, ok := strings.CutPrefix(subject, c.subjectPrefix())
	return ok && !strings.ContainsAny(token, ".*>")
}
