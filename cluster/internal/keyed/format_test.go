package keyed

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
)

// A token that another decoder turns back into its key cannot be another key's.
func FuzzToken(f *testing.F) {
	for _, key := range []string{"", "%", "a.b", "* >", "\r\n\x00\xff", strings.Repeat(".", maxKey), strings.Repeat("a", maxKey+1)} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key string) {
		text, err := token(key)
		if (err != nil) != (len(key) > maxKey) {
			t.Fatalf("error = %v for %d bytes", err, len(key))
		}
		if err != nil || key == "" && text == "%" {
			return
		}
		if text == "" || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`.*>"`, r) }) {
			t.Fatalf("%q is not one plain token", text)
		}
		if back, err := url.PathUnescape(text); err != nil || back != key {
			t.Fatalf("%q became %q, and then %q, %v", key, text, back, err)
		}
	})
}

func FuzzStampRoundTrip(f *testing.F) {
	f.Add("W.1", uint64(0), uint64(1), uint64(0), uint32(0), uint(0))
	f.Add("a b.>", ^uint64(0), ^uint64(0), uint64(maxPosition), ^uint32(0), uint(20))
	f.Add("", uint64(1), uint64(0), uint64(maxPosition+1), uint32(1), uint(40))
	f.Fuzz(func(t *testing.T, id string, after, epoch, position uint64, link uint32, damage uint) {
		want := stamp{id: id, after: after, next: broadcast.Bookmark{Epoch: epoch, Position: position}, link: link}
		h := want.message("s", nil).Header
		got, ok := parseStamp("s", h)
		if ok != (epoch != 0 && position <= maxPosition) || ok && got != want {
			t.Fatalf("%+v came back as %+v, %v", want, got, ok)
		}
		if strings.ContainsAny(got.writer(), ".*> \r\n") {
			t.Fatalf("the writer %q is not safe in a subject", got.writer())
		}
		if _, ok := parseStamp("t", h); ok {
			t.Fatal("the stamp holds for another subject")
		}
		text := []byte(h.Get(stampHeader))
		text[damage%uint(len(text))] ^= 1
		h.Set(stampHeader, string(text))
		if _, ok := parseStamp("s", h); ok {
			t.Fatalf("the damaged stamp %q holds", text)
		}
	})
}

func FuzzRecord(f *testing.F) {
	s := stamp{id: "W.1", after: 4, next: broadcast.Bookmark{Epoch: 7, Position: 3}}
	after, text := s.seal("s")
	f.Add(fmt.Sprintf("NATS/1.0\r\n%s: %s\r\n%s: %s\r\n%s: %s\r\nNats-Subject: s\r\nNats-Sequence: 5\r\nNats-Last-Sequence: 0\r\n\r\n",
		idHeader, s.id, afterHeader, after, stampHeader, text))
	f.Add("NATS/1.0 204 EOB\r\nNats-Num-Pending: 1\r\nNats-Last-Sequence: 0\r\n\r\n")
	f.Add("NATS/1.0\r\nStatus: 404\r\nNats-Sequence: 99999999999999999999\r\n\r\n")
	f.Add("no header block")
	f.Fuzz(func(t *testing.T, block string) {
		h, _ := nats.DecodeHeadersMsg([]byte(block))
		var p page
		p.take(new(query), &nats.Msg{Header: h})
		for _, r := range p.records {
			if !r.stamped {
				continue
			}
			again := r.stamp
			if _, text := again.seal(r.subject); text != h.Get(stampHeader) || r.after >= r.sequence || r.next.Epoch == 0 {
				t.Fatalf("accepted %+v from %q", r, block)
			}
		}
	})
}

func FuzzYield(f *testing.F) {
	for _, request := range []string{"", "250 room", "-1 room", "4294967295 %", "99999999999999999999 a b"} {
		f.Add([]byte(request))
	}
	f.Fuzz(func(t *testing.T, request []byte) {
		if token, d, ok := parseYield(request); ok && (d < 0 || d > maxYield || len(token) > 3*maxKey) {
			t.Fatalf("%q asks for %v on a token of %d bytes", request, d, len(token))
		}
	})
}

func TestHeadersFitTheirAllowance(t *testing.T) {
	const longestID = "ABCDEFGHIJKLMNOPQRST.3w5e11264sgsf"
	s := stamp{id: longestID, after: ^uint64(0), next: broadcast.Bookmark{Epoch: 1, Position: maxPosition}}
	if size := s.message("", nil).Size(); size > headerBytes {
		t.Errorf("the headers take %d bytes, and %d are allowed for", size, headerBytes)
	}
}
