//go:build broadcast_modelcheck

package lockbased

import (
	"errors"
	"reflect"

	"github.com/broadcast/broadcast/internal/testing/inspect"
)

func init() {
	inspect.LockBased = func(e interface{ Closed() bool }) inspect.Audit {
		return e.(interface{ audit() inspect.Audit }).audit()
	}
}

// audit takes a zero value for one that has been cleared.
func (e *Engine[T]) audit() (a inspect.Audit) {
	for i := range e.ring {
		if !reflect.ValueOf(&e.ring[i].value).Elem().IsZero() {
			a.Values++
		}
	}
	switch {
	case e.roster.Count() != int(e.receivers):
		a.Broken = errors.New("the count and the roster disagree")
	case e.cloning != 0:
		a.Broken = errors.New("a clone is still counted as under way")
	}
	return a
}
