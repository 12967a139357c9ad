package spec

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"unsafe"

	"github.com/anishathalye/porcupine"

	"github.com/broadcast/broadcast/internal/sched"
)

// A History is a record of concurrent calls on one channel.
type History[T Message] struct {
	*Driver[T]
	start State
	clock atomic.Int64
	calls [][]porcupine.Operation // by client, so that recording takes no lock
}

// NewHistory makes the channel that a fresh State describes, for the given
// number of goroutines.
func NewHistory[T Message](start State, clients int) *History[T] {
	return &History[T]{Driver: NewDriver[T](start), start: start, calls: make([][]porcupine.Operation, clients)}
}

// Record performs op on behalf of a client and returns its result.
func (h *History[T]) Record(client int, op Op) string {
	var pos int
	if op.Kind == RecvBatch {
		pos, _ = strconv.Atoi(h.Do(Op{Kind: Position, H: op.H}))
	}
	sched.Calling(unsafe.Pointer(&h.clock)) // lets a model delay the call itself, which narrows its interval
	call := h.clock.Add(1)
	result := h.Do(op)
	ret := h.clock.Add(1)
	sched.Returned(unsafe.Pointer(&h.clock))
	add := func(op Op, result string) {
		h.calls[client] = append(h.calls[client], porcupine.Operation{ClientId: client, Input: op, Output: result, Call: call, Return: ret})
	}
	// RecvBatch is specified as a run of receives, not as one atomic step.
	if values, ok := strings.CutPrefix(result, "["); ok && op.Len > 0 {
		for i, v := range strings.Split(strings.TrimSuffix(values, "]"), " ") {
			add(Op{Kind: recvAt, H: op.H, Arg: pos + i}, v)
		}
	} else if op.Kind == Flush {
		add(Op{Kind: beginFlush, Arg: client}, "")
		add(Op{Kind: endFlush, Arg: client}, result)
	} else {
		add(op, result)
	}
	return result
}

// Linearizable reports whether the calls can be put in one order that respects
// real time and in which the specification gives each its result.
func (h *History[T]) Linearizable() bool {
	var all []porcupine.Operation
	for _, calls := range h.calls {
		all = append(all, calls...)
	}
	// A TrySend may also be refused for a SendWait that was there first.
	waits := slices.DeleteFunc(slices.Clone(all), func(c porcupine.Operation) bool { return c.Input.(Op).Kind != SendWait })
	all = slices.DeleteFunc(all, func(c porcupine.Operation) bool {
		return c.Output == full && slices.ContainsFunc(waits, func(w porcupine.Operation) bool { return w.Call < c.Return && c.Call < w.Return })
	})
	return porcupine.CheckOperations(porcupine.Model{
		Init: func() any { return h.start },
		Step: func(state, input, output any) (bool, any) {
			s, op := state.(State), input.(Op)
			// A call that began before the cancellation may still succeed.
			wasCanceled := s.canceled
			s.canceled = wasCanceled && output == canceled
			s, want := s.Step(op)
			s.canceled = s.canceled || wasCanceled
			return output == want, s
		},
	}, all)
}

// Key identifies the history among others of the same program. Of the times, it
// keeps only which calls began before which returns.
func (h *History[T]) Key() string {
	key := make([]byte, 0, 256)
	for _, calls := range h.calls {
		for _, c := range calls {
			returned, called := h.before(c.Call, c.Return)
			key = append(strconv.AppendInt(key, returned, 10), '-')
			key = append(strconv.AppendInt(key, called, 10), '=')
			key = append(append(key, c.Output.(string)...), ';')
		}
		key = append(key, '\n')
	}
	return string(key)
}

// before counts the returns before the time call, and the calls before the time ret.
func (h *History[T]) before(call, ret int64) (returned, called int64) {
	for _, calls := range h.calls {
		for i := range calls {
			if calls[i].Return < call {
				returned++
			}
			if calls[i].Call < ret {
				called++
			}
		}
	}
	return returned, called
}

func (h *History[T]) String() string {
	var b strings.Builder
	for _, calls := range h.calls {
		for _, c := range calls {
			fmt.Fprintf(&b, "client %d, %d..%d: %v -> %v\n", c.ClientId, c.Call, c.Return, c.Input, c.Output)
		}
	}
	return b.String()
}
