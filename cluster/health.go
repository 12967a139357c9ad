package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
)

// A health publishes why the feed is not working, and logs the changes.
type health struct {
	topic  string
	logger *slog.Logger // never nil
	cause  atomic.Pointer[error]

	// Owned by the feed: the causes of this outage. Attempts can alternate
	// between two for as long as it lasts.
	logged map[string]bool
}

func (h *health) get() error {
	if cause := h.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

func (h *health) set(cause error) {
	err := fmt.Errorf("cluster: topic %q is not receiving: %w", h.topic, cause)
	h.cause.Store(&err)

	// What the server quotes is a subject, which names each attempt's consumer.
	kind, _, _ := strings.Cut(cause.Error(), `"`)
	if !h.logged[kind] {
		if h.logged == nil {
			h.logged = make(map[string]bool)
		}
		h.logged[kind] = true
		h.log(slog.LevelWarn, "topic is not receiving", cause)
	}
}

func (h *health) clear() {
	if h.cause.Swap(nil) != nil {
		h.logged = nil
		h.log(slog.LevelInfo, "topic is receiving again", nil)
	}
}

func (h *health) log(level slog.Level, text string, cause error) {
	attrs := []slog.Attr{slog.String("topic", h.topic)}
	if cause != nil {
		attrs = append(attrs, slog.Any("error", cause))
	}
	h.logger.LogAttrs(context.Background(), level, text, attrs...)
}

var (
	errSilent  = errors.New("no heartbeat from the server")
	errStalled = errors.New("the consumer delivers nothing, though the stream has more")
	errCodec   = errors.New("the codec has not returned from Unmarshal")
)
