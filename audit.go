//go:build broadcast_modelcheck

package broadcast

import (
	"reflect"

	"github.com/broadcast/broadcast/internal/core"
	"github.com/broadcast/broadcast/internal/testing/inspect"
)

func init() {
	inspect.Sender = func(s interface{ Cap() int }) inspect.Audit {
		return core.Audit(core.SendsOn(reflect.ValueOf(s).UnsafePointer()))
	}
}
