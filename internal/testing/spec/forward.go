package spec

import (
	"fmt"
	"strconv"
)

// MaxChanCap is the largest chan that a Forward may have.
const MaxChanCap = 2

// An output is the chan of a Forward.
type output struct {
	inUse    bool
	keyless  bool // of a ForwardValues
	options  int8
	len, cap int8
	lost     int32                 // the sum of what OnLag was given
	queue    [MaxChanCap + 1]int32 // the buffer, and then the message in hand
}

func (o output) String() string {
	if !o.inUse {
		return ""
	}
	return fmt.Sprint("buffered ", o.len, ", lost ", o.lost)
}

// forward hands on v, which r has just received.
func (s *State) forward(r *receiver, v int) {
	o := &r.out
	if o.keyless {
		v %= keyStride
	}
	o.queue[o.len] = int32(v)
	switch {
	case o.len < o.cap:
		o.len++
	case o.options&dropWhenFull != 0:
		o.lost++
		r.lost++
		s.missed++
	default:
		r.inHand = true
	}
}

// take receives from r's chan, without waiting.
func (r *receiver) take() string {
	o := &r.out
	switch {
	case r.inHand:
		r.inHand = false
	case o.len > 0:
		o.len--
	case r.err != "" && o.options&closeAtEnd != 0:
		return closed
	default:
		return empty
	}
	v := o.queue[0]
	copy(o.queue[:], o.queue[1:])
	return strconv.Itoa(int(v))
}
