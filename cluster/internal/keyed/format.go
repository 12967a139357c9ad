package keyed

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/broadcast/broadcast"
)

// The messages of format keys-1. Users keep them, so a change here needs a new
// version and a reader for this one.
//
//	subject                               <root>.key.<the key's token>
//	Nats-Msg-Id                           <the writer's name>.<a number>
//	Nats-Expected-Last-Subject-Sequence   the sequence of the key's previous message, or 0
//	Broadcast-Stamp                       <bookmark> <link> <sum>
//
// The bookmark is the one just after the message. With position 0 it stands for no
// message, and only begins an epoch. The sum is the CRC-32 (IEEE), in 8 hexadecimal
// digits, of the subject, the first two headers and the stamp up to the link's end,
// joined by spaces. The link is the sum of the epoch's previous stamp, or 0.
//
// A message without a valid stamp is foreign. It takes the position after its
// predecessor's, or none if no stamp comes before it.
const (
	idHeader    = jetstream.MsgIDHeader
	afterHeader = jetstream.ExpectedLastSubjSeqHeader
	stampHeader = "Broadcast-Stamp"

	maxKey = 256

	// What the three headers can take, and what the server adds besides the subject
	// when it republishes or serves a message.
	headerBytes, addedBytes = 200, 384

	// Leaves room to run on from one epoch to the next in a uint64.
	maxPosition = math.MaxInt64
)

var errForeign = errors.New("it was not written by Topics.Send: its " + stampHeader + " header is missing or wrong")

// token returns key as one token of a subject. Letters, digits, '-' and '_' stand
// for themselves and other bytes are written %XX. The empty key is a lone '%'.
func token(key string) (string, error) {
	switch {
	case len(key) > maxKey:
		return "", fmt.Errorf("the key has %d bytes, and the limit is %d", len(key), maxKey)
	case key == "":
		return "%", nil
	}
	const digits = "0123456789ABCDEF"
	text := make([]byte, 0, 64)
	for i := range len(key) {
		if c := key[i]; plain(c) {
			text = append(text, c)
		} else {
			text = append(text, '%', digits[c>>4], digits[c&15])
		}
	}
	return string(text), nil
}

func plain(c byte) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_'
}

// A stamp is a message's place in its key.
type stamp struct {
	id        string
	after     uint64 // which the server has checked
	next      broadcast.Bookmark
	link, sum uint32
}

// seal sets the sum for a message on subject, and returns the headers' values.
func (s *stamp) seal(subject string) (after, text string) {
	after = strconv.FormatUint(s.after, 10)
	b := make([]byte, 0, 192)
	for _, part := range [...]string{subject, s.id, after} {
		b = append(append(b, part...), ' ')
	}
	start := len(b)
	b = appendSum(append(b, s.next.String()...), s.link)
	s.sum = crc32.ChecksumIEEE(b)
	return after, string(appendSum(b, s.sum)[start:])
}

func appendSum(b []byte, sum uint32) []byte {
	var raw [4]byte
	binary.BigEndian.PutUint32(raw[:], sum)
	return hex.AppendEncode(append(b, ' '), raw[:])
}

// message seals s and returns the message that bears it.
func (s *stamp) message(subject string, data []byte) *nats.Msg {
	after, text := s.seal(subject)
	values := []string{s.id, after, text}
	return &nats.Msg{Subject: subject, Data: data, Header: nats.Header{idHeader: values[:1], afterHeader: values[1:2], stampHeader: values[2:]}}
}

// parseStamp reads the headers of a message on subject. It accepts only what
// [stamp.message] writes.
func parseStamp(subject string, h nats.Header) (s stamp, ok bool) {
	text := h.Get(stampHeader)
	next, rest, _ := strings.Cut(text, " ")
	link, _, _ := strings.Cut(rest, " ")
	if s.next.UnmarshalText([]byte(next)) != nil || s.next.Epoch == 0 || s.next.Position > maxPosition {
		return stamp{}, false
	}
	// What does not parse does not come out the same.
	n, _ := strconv.ParseUint(link, 16, 32)
	s.id, s.link = h.Get(idHeader), uint32(n)
	s.after, _ = strconv.ParseUint(h.Get(afterHeader), 10, 64)
	if after, sealed := s.seal(subject); after != h.Get(afterHeader) || sealed != text {
		return stamp{}, false
	}
	return s, true
}

// writer returns the name of the instance that wrote s, or "" if it has none that
// is safe in a subject.
func (s *stamp) writer() string {
	name, _, _ := strings.Cut(s.id, ".")
	if safe, _ := token(name); safe != name {
		return ""
	}
	return name
}
