package ladder

import (
	"math/bits"
	"sync/atomic"
)

// Seqlock holds one snapshot for one writer and any number of readers, who write
// nothing. A plain copy that races with the writer would be a data race in Go
// even if it were thrown away, so the payload is atomic word by word.
type Seqlock struct {
	seq   atomic.Uint64 // twice the version; odd during a write
	words []atomic.Uint64
}

// NewSeqlock returns version 0 of a snapshot of that many words.
func NewSeqlock(words int) *Seqlock { return &Seqlock{words: make([]atomic.Uint64, words)} }

// Write replaces the snapshot.
func (s *Seqlock) Write(src []uint64) {
	seq := s.seq.Load()
	s.seq.Store(seq + 1)
	for i := range s.words {
		s.words[i].Store(src[i])
	}
	s.seq.Store(seq + 2)
}

// Read waits for a version later than after, copies it to dst, and returns it.
func (s *Seqlock) Read(dst []uint64, after uint64) (version uint64) {
	for {
		switch seq := s.seq.Load(); {
		case seq/2 <= after:
			backOff()
		case seq%2 == 0:
			for i := range s.words {
				dst[i] = s.words[i].Load()
			}
			if s.seq.Load() == seq {
				return seq / 2
			}
		}
	}
}

// SeqQueue is a ring of seqlocks that overwrites. Its one producer never waits
// and knows nothing of its readers. A slot's version counts the laps.
type SeqQueue struct {
	slots []Seqlock
	_     pad
	next  uint64 // the producer's
	_     pad
}

// NewSeqQueue returns an empty queue of messages of that many words.
func NewSeqQueue(capacity, words int) *SeqQueue {
	q := &SeqQueue{slots: make([]Seqlock, capacity)}
	all := make([]atomic.Uint64, capacity*words)
	for i := range q.slots {
		q.slots[i].words = all[i*words : (i+1)*words]
	}
	return q
}

// Write appends a message.
func (q *SeqQueue) Write(src []uint64) {
	q.slots[q.next&uint64(len(q.slots)-1)].Write(src)
	q.next++
}

// Read waits for message number after+1, counting from 1, copies it to dst and
// returns its number. If it is overwritten, Read takes what replaced it.
func (q *SeqQueue) Read(dst []uint64, after uint64) (number uint64) {
	size := uint64(len(q.slots))
	slot := after & (size - 1)
	laps := q.slots[slot].Read(dst, after>>bits.TrailingZeros64(size))
	return (laps-1)*size + slot + 1
}
