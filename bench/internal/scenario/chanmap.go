package scenario

import (
	"slices"
	"sync"
)

// MapOfChans is the row of the usual hand-made hub with keys.
const MapOfChans = "map of chans"

// A chanMap is the usual hand-made hub with keys. A full chan loses the message.
// Its mutex is plain, which with one sender is faster than an RWMutex.
type chanMap[K comparable] struct {
	mu     sync.Mutex
	topics map[K][]chan string
}

func newChanMap[K comparable]() *chanMap[K] { return &chanMap[K]{topics: map[K][]chan string{}} }

func (m *chanMap[K]) add(key K, c chan string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.topics[key] = append(m.topics[key], c)
}

func (m *chanMap[K]) send(key K, v string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.topics[key] {
		select {
		case c <- v:
		default:
		}
	}
}

func (m *chanMap[K]) remove(key K, c chan string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	rest := slices.DeleteFunc(m.topics[key], func(d chan string) bool { return d == c })
	if len(rest) > 0 {
		m.topics[key] = rest
	} else {
		delete(m.topics, key)
	}
}

// A chanSets is a chanMap for keys with many subscribers who come and go. It is
// slower to send, and removes one in O(1).
type chanSets struct {
	mu     sync.Mutex
	topics map[string]map[chan string]struct{}
}

func (m *chanSets) add(key string, c chan string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	set := m.topics[key]
	if set == nil {
		set = map[chan string]struct{}{}
		m.topics[key] = set
	}
	set[c] = struct{}{}
}

func (m *chanSets) remove(key string, c chan string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	set := m.topics[key]
	delete(set, c)
	if len(set) == 0 {
		delete(m.topics, key)
	}
}
