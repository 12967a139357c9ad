// Package conformance has only tests. They check package sse against software
// that others wrote: go-sse's client and parser, two compressing middlewares and,
// with the flag -installed, Chromium and nginx.
package conformance
