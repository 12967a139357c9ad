package keyed

import (
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// The follower's last message is at 5, and it was checked when the stream had 10.
func TestMissedNothing(t *testing.T) {
	const recently, longAgo = time.Minute, 2 * time.Hour
	for name, c := range map[string]struct {
		maxAge          time.Duration
		maxBytes        int64
		stored, checked time.Duration // ago
		first, next     uint64        // of the stream
		want            bool
	}{
		"nothing sent since":         {0, 0, recently, recently, 11, 11, true},
		"purged":                     {0, 0, recently, recently, 1, 20, false},
		"purged before its age":      {time.Hour, 0, recently, recently, 15, 20, false},
		"checked within the age":     {time.Hour, 0, longAgo, recently, 15, 20, true},
		"away for longer":            {time.Hour, 0, longAgo, longAgo, 15, 20, false},
		"away, and the rest is kept": {time.Hour, 0, longAgo, longAgo, 11, 20, true},
		"pushed out, the rest kept":  {0, 1, recently, recently, 11, 20, true},
		"pushed out with one more":   {time.Hour, 1, longAgo, recently, 12, 20, false},
		"far from full":              {time.Hour, 9 << 20, longAgo, recently, 15, 20, true},
		"far from full, away longer": {time.Hour, 9 << 20, longAgo, longAgo, 15, 20, false},
		"more than half full":        {time.Hour, 7 << 20, longAgo, recently, 15, 20, false},
		"purged from a sized stream": {0, 1, recently, recently, 5, 20, false},
	} {
		now := time.Now()
		f := &follower{at: cursor{sequence: 5, stored: now.Add(-c.stored).UnixNano()}, checked: 10, checkedAt: uptimeAt(now.Add(-c.checked))}
		v := &stream.View{Time: now, Config: &jetstream.StreamConfig{MaxAge: c.maxAge, MaxBytes: c.maxBytes}}
		v.FirstSeq, v.Bytes, v.MaxPayload = c.first, 4<<20, 1<<20
		if got := f.missedNothing(c.next, v); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestStreamThatOneMessageCanFillIsNeverFarFromFull(t *testing.T) {
	if farFromFull(&stream.View{Config: &jetstream.StreamConfig{MaxBytes: 4096}, MaxPayload: 1 << 20}) {
		t.Error("a large message could have come and gone")
	}
}
