package cluster

import (
	"errors"
	"fmt"

	"github.com/broadcast/broadcast/cluster/internal/errs"
)

var (
	// ErrIncompatible means that [Open] or [OpenTopics] found a stream under the
	// topic's name with other settings or another format. The stream is left as it was.
	ErrIncompatible = errs.ErrIncompatible

	// ErrStreamLost is the cause that ends a [Topic] or [Topics] whose stream was
	// deleted, recreated or rolled back. Positions from before the loss mean
	// nothing to one opened after it.
	ErrStreamLost = errs.ErrStreamLost
)

// A DecodeError takes the place of a message that the codec could not decode,
// that another program wrote to a key, or that is too large for a leaf node. The
// receiver has moved past the message and can carry on.
//
// It is returned as a *DecodeError, which all receivers of a Topic share.
type DecodeError struct {
	Position uint64 // of the message
	Err      error  // from the codec, if it got that far
}

func (e *DecodeError) Error() string {
	return fmt.Sprintf("cluster: decode message at position %d: %v", e.Position, e.Err)
}

// Unwrap returns the codec's error.
func (e *DecodeError) Unwrap() error { return e.Err }

var errNilContext = errors.New("cluster: nil context")
