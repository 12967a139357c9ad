package sse

import (
	"fmt"
	"net/http"
	"reflect"
	"time"
)

type (
	unwrapper      interface{ Unwrap() http.ResponseWriter }
	deadlineSetter interface{ SetWriteDeadline(time.Time) error }
)

// layers are a handler's ResponseWriter and those beneath it, outermost first. They
// show what a wrapper's Flush or Hijack can reach, which a call would show too late.
// Events are only ever written to the outermost.
type layers []http.ResponseWriter

// layersOf looks through middleware as an http.ResponseController does, and also
// into a wrapper that embeds its ResponseWriter but has no Unwrap, as most do.
func layersOf(w http.ResponseWriter) (ls layers) {
	const maxLayers = 100 // against a cycle
	for w != nil && len(ls) < maxLayers {
		ls = append(ls, w)
		if u, ok := w.(unwrapper); ok {
			w = u.Unwrap()
		} else {
			w = embeddedWriter(w)
		}
	}
	return ls
}

// deadlineSetter returns the first layer that can set a deadline, or nil.
func (ls layers) deadlineSetter() deadlineSetter {
	for _, w := range ls {
		if d, ok := w.(deadlineSetter); ok {
			return d
		}
	}
	return nil
}

// flushers returns the layers to flush, in order. A wrapper's Flush often does nothing
// unless the next layer has a Flush too, so each run of layers that have one is
// flushed from its top. A layer with neither Flush nor Unwrap may hold bytes back,
// and is an error.
func (ls layers) flushers() (tops []*http.ResponseController, err error) {
	inRun := false
	for i, w := range ls {
		flushes := canFlush(w)
		if flushes && !inRun {
			tops = append(tops, http.NewResponseController(w))
		}
		if _, unwraps := w.(unwrapper); !flushes && (!unwraps || i == len(ls)-1) {
			if len(tops) > 0 && keepsFlusher(ls[:i]) {
				break
			}
			return nil, fmt.Errorf("sse: cannot stream through a %T, which needs a Flush or an Unwrap method: %w", w, http.ErrNotSupported)
		}
		inRun = flushes
	}
	return tops, nil
}

func canFlush(w http.ResponseWriter) bool {
	switch w.(type) {
	case http.Flusher, interface{ FlushError() error }:
		return true
	}
	return false
}

// hijacker returns the layer to hijack, or nil. That is the top of the lowest run of
// layers that have a Hijack, since a wrapper's Hijack may panic if the next has none.
// It passes over gin's writer, which refuses once the body has begun.
func (ls layers) hijacker() (top http.Hijacker) {
	for _, w := range ls {
		h, hijacks := w.(http.Hijacker)
		if _, unwraps := w.(unwrapper); !hijacks && !unwraps {
			return nil
		}
		if _, gin := w.(interface{ WriteHeaderNow() }); gin {
			top = nil
		} else if !hijacks || top == nil {
			top = h
		}
	}
	return top
}

// embeddedWriter returns the ResponseWriter that w embeds as an exported field, or nil.
func embeddedWriter(w http.ResponseWriter) http.ResponseWriter {
	for field, value := range structOf(w).Fields() {
		if field.Anonymous && field.IsExported() && field.Type.Implements(reflect.TypeFor[http.ResponseWriter]()) {
			inner, _ := reflect.TypeAssert[http.ResponseWriter](value)
			return inner
		}
	}
	return nil
}

// keepsFlusher reports whether a layer has an http.Flusher in a field, with which it
// flushes round the layers beneath it.
func keepsFlusher(ls layers) bool {
	for _, w := range ls {
		for field, value := range structOf(w).Fields() {
			if field.Type == reflect.TypeFor[http.Flusher]() && !value.IsNil() {
				return true
			}
		}
	}
	return false
}

// structOf returns the struct that w is or points to, or else an empty one.
func structOf(w http.ResponseWriter) reflect.Value {
	if v := reflect.Indirect(reflect.ValueOf(w)); v.Kind() == reflect.Struct {
		return v
	}
	return reflect.ValueOf(struct{}{})
}
