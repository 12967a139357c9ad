package publish

import (
	"encoding/json"
	"testing"
)

func FuzzPlainAck(f *testing.F) {
	for _, tail := range []string{`1}`, `18446744073709551615}`, `0}`, `01}`, `}`, `1`, `+1}`, `1,"duplicate": true}`} {
		f.Add([]byte(`{"stream":"s","seq":` + tail))
	}
	f.Fuzz(func(t *testing.T, answer []byte) {
		sequence, ok := plainAck(answer, "s")
		var want ack
		if err := json.Unmarshal(answer, &want); ok && (err != nil || want != ack{Stream: "s", Sequence: sequence}) {
			t.Fatalf("read %d from %q, where package json gives %+v, %v", sequence, answer, want, err)
		}
	})
}
