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

// ErrReserved never reaches a user. It refuses a send that is not ordered, on a channel
// that is reserved for those that are.
var ErrReserved = errors.New("broadcast: channel is reserved")

// A LaggedError reports that a receiver skipped messages.
type LaggedError struct {
	Missed uint64 // how many it skipped
}

func (e *LaggedError) Error() string {
	return ErrLagged.Error() + " by " + strconv.FormatUint(e.Missed, 10)
}

// Is reports whether target is ErrLagged.
func (e *LaggedError) Is(target error) bool { return target == ErrLagged }

// ClosedBy returns the error that stands for a close with cause, which may be nil.
func ClosedBy(cause error) error {
	if cause == nil {
		return ErrClosed
	}
	return &closedError{cause}
}

// A closedError is not made by fmt, which would bring a dozen packages into every build.
type closedError struct{ cause error }

func (e *closedError) Error() string   { return ErrClosed.Error() + ": " + e.cause.Error() }
func (e *closedError) Unwrap() []error { return []error{ErrClosed, e.cause} }
