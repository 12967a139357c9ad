package conn

import (
	"context"
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
)

// An Inbox takes the answers to a topic's requests, on one subscription. The
// client's own takes only the first answer to each, and only until it times out.
type Inbox struct {
	prefix string

	mu        sync.Mutex
	last      uint64
	listeners map[uint64]Listener
}

// A Listener gets the answers to a group of requests, one at a time, each with
// the number of its request. It must not block.
type Listener interface {
	Answer(request int, msg *nats.Msg)
}

// NewInbox returns an Inbox that lasts until life ends.
func (c *Conn) NewInbox(ctx, life context.Context) (*Inbox, error) {
	in := &Inbox{prefix: c.NC.NewInbox() + ".", listeners: make(map[uint64]Listener)}
	return in, c.Hold(ctx, life, func() (func(), error) {
		sub, err := c.NC.Subscribe(in.prefix+"*", in.dispatch)
		return func() { sub.Unsubscribe() }, err
	})
}

// Add returns the id under which l gets answers, until [Inbox.Remove].
func (in *Inbox) Add(l Listener) (id uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.last++
	in.listeners[in.last] = l
	return in.last
}

// Remove forgets a listener. An answer may still be on its way to it.
func (in *Inbox) Remove(id uint64) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.listeners, id)
}

// Reply returns the reply subject for one of a listener's requests.
func (in *Inbox) Reply(id uint64, request int) string {
	subject := append(make([]byte, 0, 64), in.prefix...)
	subject = append(strconv.AppendUint(subject, id, 10), '-')
	return string(strconv.AppendInt(subject, int64(request), 10))
}

func (in *Inbox) dispatch(msg *nats.Msg) {
	first, second, _ := strings.Cut(strings.TrimPrefix(msg.Subject, in.prefix), "-")
	id, _ := strconv.ParseUint(first, 10, 64) // no listener has 0
	request, err := strconv.ParseUint(second, 10, 31)
	in.mu.Lock()
	l := in.listeners[id]
	in.mu.Unlock()
	if l != nil && err == nil {
		l.Answer(int(request), msg)
	}
}

// NoResponders reports whether msg is the server's word that nobody listens to
// the subject of a request.
func NoResponders(msg *nats.Msg) bool { return len(msg.Data) == 0 && msg.Header.Get("Status") == "503" }
