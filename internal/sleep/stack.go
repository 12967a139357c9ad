package sleep

import (
	"unsafe"

	"github.com/broadcast/broadcast/internal/sched"
)

// A stackHint learns how much stack a channel's callbacks need.
//
// No worker may linger, so each lone message gets a new goroutine with a small stack. A
// callback that encodes JSON outgrows it two or three times, and each time the runtime
// walks every frame to move it. Growing it once, while it is nearly empty, is far cheaper.
type stackHint struct {
	level sched.Uint32 // an index into growers, plus one; 0 for no growth
	uses  sched.Uint32
}

// retryEvery is how many workers start before the hint tries one level less, in case
// the callbacks have changed, or it was the collector that moved a stack.
const retryEvery = 256

// Each needs a frame that only fits in a stack of 8, 16 or 32 KiB. The runtime keeps
// no cache of larger ones.
var growers = [...]func(){needFrame[[4 << 10]byte], needFrame[[8 << 10]byte], needFrame[[16 << 10]byte]}

var never bool

//go:noinline
func needFrame[A any]() {
	if never { // so the frame is neither cleared nor optimized away
		var frame A
		keep(&frame)
	}
}

//go:noinline
func keep[A any](*A) {}

// run calls work on a stack that is likely to be large enough, and notes if it was not.
func (h *stackHint) run(work func()) {
	if sched.Model {
		work()
		return
	}
	level := h.level.Load()
	if level > 0 {
		growers[level-1]()
		if h.uses.Add(1)%retryEvery == 0 {
			h.level.CompareAndSwap(level, level-1)
		}
	}
	var local byte
	before := uintptr(unsafe.Pointer(&local)) // only compared
	work()
	if moved := uintptr(unsafe.Pointer(&local)) != before; moved && int(level) < len(growers) {
		h.level.Store(level + 1)
	}
}
