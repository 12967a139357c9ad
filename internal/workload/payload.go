package workload

import (
	"encoding/binary"
	"strconv"
)

// A Payload is a type of message. Each message carries one number.
type Payload[T any] struct {
	Name string
	Make func(int64) T
	Read func(T) int64
}

// A Block is a 64-byte message without pointers.
type Block struct{ Words [8]int64 }

// The standard payloads. Pointer allocates a Block for each message.
var (
	Int     = Payload[int64]{"int", func(n int64) int64 { return n }, func(n int64) int64 { return n }}
	Struct  = Payload[Block]{"struct", func(n int64) Block { return Block{[8]int64{n}} }, func(b Block) int64 { return b.Words[0] }}
	Pointer = Payload[*Block]{"pointer", func(n int64) *Block { return &Block{[8]int64{n}} }, func(b *Block) int64 { return b.Words[0] }}
)

// String is a number in decimal, which allocates nothing below 100.
var String = Payload[string]{
	Name: "string",
	Make: func(n int64) string { return strconv.FormatInt(n, 10) },
	Read: func(s string) int64 {
		n, _ := strconv.ParseInt(s, 10, 64)
		return n
	},
}

// MinBytes is the smallest size for [Bytes].
const MinBytes = 8

// Bytes allocates a slice of the given size for each message.
func Bytes(size int) Payload[[]byte] {
	return Payload[[]byte]{
		Name: "bytes",
		Make: func(n int64) []byte {
			b := make([]byte, size)
			binary.NativeEndian.PutUint64(b, uint64(n))
			return b
		},
		Read: func(b []byte) int64 { return int64(binary.NativeEndian.Uint64(b)) },
	}
}
