package broadcast

import (
	"errors"
	"strconv"
)

// A Bookmark marks a place in a channel, from which a client can continue later. Get a
// Bookmark from [Receiver.Bookmark], and pass it to [Sender.Resume] or [Topics.Resume].
//
// The text of a Bookmark is the epoch as 16 hexadecimal digits, a hyphen, and the
// position in decimal. That is at most 37 characters, which need no escaping in a URL
// or a header.
type Bookmark struct {
	// Epoch identifies the channel. It is random and never zero, so it differs between
	// channels and between runs of a program. A topic that is removed and made again
	// has a new epoch.
	Epoch uint64

	// Position is the position of the next message to receive.
	Position uint64
}

const (
	epochDigits     = 16
	maxBookmarkText = epochDigits + len("-18446744073709551615")
)

// The text comes from the network, so the error does not repeat it.
var errBookmarkText = errors.New("broadcast: malformed bookmark: want 16 hexadecimal digits, a hyphen and a decimal position")

// String returns the text of b.
func (b Bookmark) String() string { return string(b.appendText(make([]byte, 0, maxBookmarkText))) }

// MarshalText returns the text of b. It never fails.
func (b Bookmark) MarshalText() ([]byte, error) {
	return b.appendText(make([]byte, 0, maxBookmarkText)), nil
}

func (b Bookmark) appendText(text []byte) []byte {
	for shift := 4 * (epochDigits - 1); shift >= 0; shift -= 4 {
		text = append(text, "0123456789abcdef"[b.Epoch>>shift&0xf])
	}
	return strconv.AppendUint(append(text, '-'), b.Position, 10)
}

// UnmarshalText sets b from the text that [Bookmark.MarshalText] gives. For any other
// text it returns an error and leaves b unchanged.
func (b *Bookmark) UnmarshalText(text []byte) error {
	if len(text) <= epochDigits || len(text) > maxBookmarkText {
		return errBookmarkText
	}
	epoch, position := string(text[:epochDigits]), string(text[epochDigits+1:])
	var parsed Bookmark
	parsed.Epoch, _ = strconv.ParseUint(epoch, 16, 64)
	parsed.Position, _ = strconv.ParseUint(position, 10, 64)
	if parsed.String() != string(text) { // which also catches what did not parse
		return errBookmarkText
	}
	*b = parsed
	return nil
}
