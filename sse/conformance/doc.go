// Package conformance has only tests. They check both calls of package sse against
// software that others wrote: go-sse's client and parser, echo, chi and two more
// compressors. The tag nomsgpack adds gin, and the flag -installed adds Chromium and
// nginx. The code in docs/sse.md is tested here too.
package conformance
