package sse

import (
	"errors"
	"fmt"
)

// A format holds the caller's functions that depend on the type of the messages.
type format[T any] struct {
	event   func(T) Event
	id      func(T) string
	filters []func(T) bool
}

// A message is what a format makes of a value. The zero message was left out.
type message struct {
	Event
	id   string // the application's
	kept bool
}

var (
	errNilReceiver = errors.New("sse: nil Receiver")
	errNilEvent    = errors.New("sse: nil event function")
)

// init checks the arguments of a stream, and returns those that have no type.
func (f *format[T]) init(event func(T) Event, opts []Option) (*config, error) {
	if event == nil {
		return nil, errNilEvent
	}
	cfg, err := configure(opts)
	if err != nil {
		return nil, err
	}
	f.event = event
	if f.id, _ = cfg.id.(func(T) string); f.id == nil && cfg.id != nil {
		return nil, wrongType("WithID", cfg.id, f.id)
	}
	for _, filter := range cfg.filters {
		keep, ok := filter.(func(T) bool)
		if !ok {
			return nil, wrongType("WithFilter", filter, keep)
		}
		f.filters = append(f.filters, keep)
	}
	return cfg, nil
}

func wrongType(option string, got, want any) error {
	return fmt.Errorf("sse: %s has a %T, and this stream needs a %T", option, got, want)
}

func (f *format[T]) apply(v T) (m message) {
	for _, keep := range f.filters {
		if !keep(v) {
			return m
		}
	}
	m.Event, m.kept = f.event(v), true
	if f.id != nil {
		m.id = f.id(v)
	}
	return m
}
