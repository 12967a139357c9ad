package spec

import (
	"testing"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The checker must reject a wrong result, and a right one at the wrong time.
func TestLinearizableCanFail(t *testing.T) {
	record := func() *History[int] {
		h := NewHistory[int](New(2, false, 0), 1)
		for _, op := range []Op{{Kind: Subscribe}, {Kind: SendBatch, Arg: 7, Len: 2}, {Kind: RecvBatch, Len: 2}, {Kind: TryRecv}} {
			h.Record(0, op)
		}
		return h
	}
	if h := record(); !h.Linearizable() {
		t.Fatalf("rejected:\n%v", h)
	}
	for name, tamper := range map[string]func(*History[int]){
		"batch out of order": func(h *History[int]) { h.calls[0][2].Output, h.calls[0][3].Output = "8", "7" },
		"wrong count":        func(h *History[int]) { h.calls[0][1].Output = "2" },
		"empty too early":    func(h *History[int]) { h.calls[0][2].Call, h.calls[0][2].Return = 100, 101 },
	} {
		h := record()
		if tamper(h); h.Linearizable() {
			t.Errorf("%s: accepted:\n%v", name, h)
		}
	}
}
