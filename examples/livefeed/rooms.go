package main

import (
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/broadcast/broadcast"
)

// The text held is at most (maxRooms+1) × capacity × maxPost, about 100 MiB.
const (
	maxRooms = 100              // besides the default room, whose name is ""
	maxName  = 64               // bytes
	maxPost  = 4 << 10          // bytes
	capacity = 256              // how far a client may fall behind, or resume from
	backlog  = 20               // messages shown to a new client
	keepIdle = 10 * time.Minute // how long an unused room's messages are safe
)

var errFull = fmt.Errorf("all %d rooms are in use; try again later", maxRooms)

// rooms bounds a Topics whose keys come from outside. History keeps a topic
// until CloseTopic, so something must count the topics and choose which to close.
type rooms struct {
	topics *broadcast.Topics[string, string]

	// mu is held across each send and subscription, neither of which waits, so
	// that no topic exists without its entry in byName.
	mu           sync.Mutex
	byName       map[string]*room
	sent, missed uint64
}

type room struct {
	name string

	// An event id is this prefix and the position to resume at. Positions start
	// again when a room is dropped or the server restarts, so it is random.
	idPrefix string

	clients map[*broadcast.Receiver[string]]bool
	posted  bool
	used    time.Time // the last post or departure
}

func newRooms() *rooms {
	rs := &rooms{topics: broadcast.NewTopics[string, string](capacity, broadcast.WithHistory())}
	rs.byName = map[string]*room{"": newRoom("")}
	return rs
}

func newRoom(name string) *room {
	return &room{
		name:     strings.Clone(name), // or it would keep its whole request line alive
		idPrefix: rand.Text()[:12] + "-",
		clients:  map[*broadcast.Receiver[string]]bool{},
	}
}

// open finds or makes a room. The caller holds mu.
func (rs *rooms) open(name string) (*room, error) {
	if r := rs.byName[name]; r != nil {
		return r, nil
	}
	if len(rs.byName) > maxRooms && !rs.dropOne() {
		return nil, errFull
	}
	r := newRoom(name)
	rs.byName[r.name] = r
	return r, nil
}

// dropOne drops a room that has no clients, and either no messages or no use for
// keepIdle. So the limit does not fill for good, and a burst of new names cannot
// erase a conversation.
func (rs *rooms) dropOne() bool {
	for name, r := range rs.byName {
		if name != "" && len(r.clients) == 0 && (!r.posted || time.Since(r.used) >= keepIdle) {
			rs.topics.CloseTopic(name, nil)
			delete(rs.byName, name)
			return true
		}
	}
	return false
}

func (rs *rooms) post(name, text string) error {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	r, err := rs.open(name)
	if err != nil {
		return err
	}
	if _, err := rs.topics.Send(r.name, text); err != nil {
		return fmt.Errorf("the server is shutting down: %w", err)
	}
	r.posted, r.used = true, time.Now()
	rs.sent++
	return nil
}

// join returns a receiver, to be given to leave, and how it starts: "new",
// "resumed", or "reset" if lastID is not one that this room gave out.
func (rs *rooms) join(name, lastID string) (r *room, rx *broadcast.Receiver[string], start string, err error) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	if r, err = rs.open(name); err != nil {
		return nil, nil, "", err
	}
	rx, start = rs.subscribe(r, lastID)
	r.clients[rx] = true
	return r, rx, start, nil
}

func (rs *rooms) subscribe(r *room, lastID string) (*broadcast.Receiver[string], string) {
	if lastID == "" {
		return rs.topics.SubscribeLast(r.name, backlog), "new"
	}
	digits, ours := strings.CutPrefix(lastID, r.idPrefix)
	if position, err := strconv.ParseUint(digits, 10, 64); ours && err == nil {
		if rx, err := rs.topics.SubscribeAt(r.name, position); err == nil {
			return rx, "resumed"
		}
	}
	return rs.topics.SubscribeLast(r.name, backlog), "reset"
}

func (rs *rooms) leave(r *room, rx *broadcast.Receiver[string]) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rx.Close()
	delete(r.clients, rx)
	r.used = time.Now()
}

func (rs *rooms) countMissed(n uint64) {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.missed += n
}

// stats sums the figures of all rooms, except Cap, which is that of one.
func (rs *rooms) stats() broadcast.Stats {
	rs.mu.Lock()
	defer rs.mu.Unlock()
	s := broadcast.Stats{Sent: rs.sent, Missed: rs.missed, Cap: capacity}
	for _, r := range rs.byName {
		unread := 0
		for rx := range r.clients {
			unread = max(unread, rx.Len())
		}
		s.Len += min(unread, capacity)
		s.Receivers += len(r.clients)
	}
	return s
}
