//go:build broadcast_modelcheck

package broadcast

import (
	"github.com/broadcast/broadcast/internal/channel"
	"github.com/broadcast/broadcast/internal/testing/inspect"
)

func (s *Sender[T]) audit() inspect.Audit { return channel.Audit(senderOf(s).Channel()) }

func init() {
	inspect.Sender = func(s interface{ Cap() int }) inspect.Audit {
		return s.(interface{ audit() inspect.Audit }).audit()
	}
}
