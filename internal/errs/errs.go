// Package errs holds the errors that both engines return.
package errs

import (
	"errors"
	"strconv"
)

// The errors that package broadcast exports and documents.
var (
	ErrClosed         = errors.New("broadcast: closed")
	ErrEmpty          = errors.New("broadcast: no message waiting")
	ErrNoReceivers    = errors.New("broadcast: no receivers")
	ErrLagged         = errors.New("broadcast: receiver lagged")
	ErrFull           = errors.New("broadcast: channel is full")
	ErrFuturePosition = errors.New("broadcast: position is beyond the next send")
	ErrStaleBookmark  = errors.New("broadcast: stale bookmark")
)

// A LaggedError reports that a receiver skipped messages.
type LaggedError struct {
	Missed uint64 // how many it skipped
}

func (e *LaggedError) Error() string {
	return ErrLagged.Error() + " by " + strconv.FormatUint(e.Missed, 10)
}

// Is reports whether target is ErrLagged.
func (e *LaggedError) Is(target error) bool { return target == ErrLagged }
