package sse

import (
	"net/http"
	"reflect"
	"time"
)

type deadlineSetter interface{ SetWriteDeadline(time.Time) error }

// findDeadlineSetter looks through middleware as an http.ResponseController does,
// and also into a wrapper that embeds its ResponseWriter but has no Unwrap, as most
// do. Otherwise the server's WriteTimeout would cut every stream behind it. No
// bytes go round the wrapper.
func findDeadlineSetter(w http.ResponseWriter) deadlineSetter {
	const maxWrappers = 100 // against a cycle
	for range maxWrappers {
		switch t := w.(type) {
		case nil:
			return nil
		case deadlineSetter:
			return t
		case interface{ Unwrap() http.ResponseWriter }:
			w = t.Unwrap()
		default:
			w = embeddedWriter(w)
		}
	}
	return nil
}

// embeddedWriter returns the ResponseWriter that w embeds as an exported field, or nil.
func embeddedWriter(w http.ResponseWriter) http.ResponseWriter {
	v := reflect.Indirect(reflect.ValueOf(w))
	if v.Kind() != reflect.Struct {
		return nil
	}
	for field, value := range v.Fields() {
		if field.Anonymous && field.IsExported() && field.Type.Implements(reflect.TypeFor[http.ResponseWriter]()) {
			inner, _ := reflect.TypeAssert[http.ResponseWriter](value)
			return inner
		}
	}
	return nil
}
