//go:build broadcast_modelcheck && broadcast_lockbased

package broadcast

import "github.com/broadcast/broadcast/internal/testing/inspect"

func init() {
	inspect.Sender = func(s interface{ Cap() int }) inspect.Audit {
		return s.(interface{ audit() inspect.Audit }).audit()
	}
}

func (s *Sender[T]) audit() inspect.Audit { return inspect.LockBased(s.ch.engine) }
