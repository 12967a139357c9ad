package cluster

import (
	"encoding/json"
	"fmt"
)

// A Codec converts between messages and the bytes in the stream. It must be
// safe for concurrent use, and must not call the methods of its Topic or Topics.
type Codec[T any] interface {
	// Marshal encodes v.
	Marshal(v T) ([]byte, error)

	// Unmarshal decodes data, which it may keep. A panic counts as an error.
	Unmarshal(data []byte) (T, error)
}

type jsonCodec[T any] struct{}

func (jsonCodec[T]) Marshal(v T) ([]byte, error) { return json.Marshal(v) }

func (jsonCodec[T]) Unmarshal(data []byte) (T, error) {
	var v T
	err := json.Unmarshal(data, &v)
	return v, err
}

func marshal[T any](codec Codec[T], v T) ([]byte, error) {
	data, err := codec.Marshal(v)
	if err != nil {
		return nil, fmt.Errorf("encode: %w", err)
	}
	return data, nil
}

// unmarshal turns a panic into an error. The message that causes it is stored,
// and would bring down every instance at every start.
func unmarshal[T any](codec Codec[T], data []byte) (v T, err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("the codec panicked: %v", p)
		}
	}()
	return codec.Unmarshal(data)
}
