package cluster

import (
	"errors"
	"fmt"
)

var (
	// ErrIncompatible means that [Open] found a stream under the topic's name
	// with other settings or another format. The stream is left as it was.
	ErrIncompatible = errors.New("cluster: incompatible stream")

	// ErrStreamLost is the cause that ends a [Topic] whose stream was deleted,
	// recreated or rolled back. Positions from before the loss mean nothing to
	// a Topic opened after it.
	ErrStreamLost = errors.New("cluster: stream lost")
)

// A DecodeError takes the place of a message that the codec could not decode.
// The receiver has moved past the message and can carry on.
//
// It is returned as a *DecodeError, which all receivers of a Topic share.
type DecodeError struct {
	Position uint64 // of the message
	Err      error  // from the codec
}

func (e *DecodeError) Error() string {
	return fmt.Sprintf("cluster: decode message at position %d: %v", e.Position, e.Err)
}

// Unwrap returns the codec's error.
func (e *DecodeError) Unwrap() error { return e.Err }

var errNilContext = errors.New("cluster: nil context")
