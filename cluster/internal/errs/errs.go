// Package errs holds the errors that several parts of package cluster share.
package errs

import (
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The errors that package cluster exports and documents.
var (
	ErrIncompatible = errors.New("cluster: incompatible stream")
	ErrStreamLost   = errors.New("cluster: stream lost")
)

// ErrUnknownOutcome ends a send that another attempt could store twice.
var ErrUnknownOutcome = errors.New("the message may or may not have been stored: its acknowledgement was lost, " +
	"a first copy could have left the stream since, and the server may have restarted and forgotten its id")

// Causes that pass by themselves.
var (
	ErrOffline  = errors.New("not connected to a server")
	ErrNoAnswer = errors.New("no answer from the server")
	ErrCodec    = errors.New("the codec has not returned from Unmarshal")

	// A client cannot tell these two apart.
	ErrNoJetStream = fmt.Errorf("%w, or out of reach, as behind a leaf node whose hub is down: %w",
		jetstream.ErrJetStreamNotEnabled, nats.ErrNoResponders)
)

// Final reports whether err ends a topic.
func Final(err error) bool {
	return errors.Is(err, ErrStreamLost) || errors.Is(err, nats.ErrConnectionClosed)
}
