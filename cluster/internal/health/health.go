// Package health publishes why a topic is not receiving, and logs the changes.
package health

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
)

// A State is the health of one topic. One goroutine at a time may call Set and
// Clear, and any may call the rest.
type State struct {
	topic  string
	logger *slog.Logger // never nil
	cause  atomic.Pointer[error]

	// The causes of this outage. Attempts can alternate between two for as long
	// as it lasts.
	logged map[string]bool
}

// New returns a healthy State.
func New(topic string, logger *slog.Logger) *State { return &State{topic: topic, logger: logger} }

// Get returns the cause, or nil.
func (h *State) Get() error {
	if cause := h.cause.Load(); cause != nil {
		return *cause
	}
	return nil
}

// Set records why nothing can arrive.
func (h *State) Set(cause error) {
	err := fmt.Errorf("cluster: topic %q is not receiving: %w", h.topic, cause)
	h.cause.Store(&err)

	// What the server quotes is a subject, which names each attempt's consumer.
	kind, _, _ := strings.Cut(cause.Error(), `"`)
	if !h.logged[kind] {
		if h.logged == nil {
			h.logged = make(map[string]bool)
		}
		h.logged[kind] = true
		h.Log(slog.LevelWarn, "topic is not receiving", cause)
	}
}

// Clear records that messages can arrive.
func (h *State) Clear() {
	if h.cause.Swap(nil) != nil {
		h.logged = nil
		h.Log(slog.LevelInfo, "topic is receiving again", nil)
	}
}

// Log writes a line about the topic. cause may be nil.
func (h *State) Log(level slog.Level, text string, cause error, more ...slog.Attr) {
	attrs := append([]slog.Attr{slog.String("topic", h.topic)}, more...)
	if cause != nil {
		attrs = append(attrs, slog.Any("error", cause))
	}
	h.logger.LogAttrs(context.Background(), level, text, attrs...)
}
