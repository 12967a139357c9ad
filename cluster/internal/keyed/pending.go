package keyed

import (
	"cmp"
	"slices"
)

const (
	// What may wait for a slow codec or behind a gap, for one key. The rest is fetched
	// when its turn comes.
	maxPending, maxPendingBytes = 1024, 1 << 20

	// How many records may stay beyond that because they begin or end an epoch.
	maxEdges = 8
)

// A pending holds the records of a key that have yet to be accepted, by sequence.
type pending struct {
	records []*record
	bytes   int32
	torn    bool // whether the edge of an epoch was dropped, so that the loss cannot be counted
}

// add inserts r, which must be stamped or hollow.
func (p *pending) add(r *record) {
	i, found := slices.BinarySearchFunc(p.records, r.sequence, func(r *record, sequence uint64) int { return cmp.Compare(r.sequence, sequence) })
	switch {
	case !found:
		p.records, p.bytes = slices.Insert(p.records, i, r), p.bytes+int32(r.size)
	case !r.hollow:
		p.records[i], p.bytes = r, p.bytes+int32(r.size-p.records[i].size)
	}
	for (len(p.records) > maxPending || p.bytes > maxPendingBytes) && p.shed() {
	}
}

// shed drops a record, and reports whether it could. It prefers one that is at neither
// end of an epoch, since the stamps around that one count it. The first and last stay.
func (p *pending) shed() bool {
	for i := 1; i < len(p.records)-1; i++ {
		if p.records[i-1].next.Epoch == p.records[i+1].next.Epoch {
			p.remove(p.records[i])
			return true
		}
	}
	if len(p.records) <= maxEdges {
		return false
	}
	p.torn = true
	p.remove(p.records[1])
	return true
}

// remove drops r, if it is there.
func (p *pending) remove(r *record) {
	if i := slices.Index(p.records, r); i >= 0 {
		p.records, p.bytes = slices.Delete(p.records, i, i+1), p.bytes-int32(r.size)
	}
}
