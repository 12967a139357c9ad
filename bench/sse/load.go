//go:build unix

package main

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"
)

// The clients share the cores with the server, so they do the least that they can.
// They count these bytes, which occur in no header, chunk size or field.
const (
	greetingMark = '!'
	messageMark  = '~' // the last of a message
)

const (
	messageSize = 200
	patience    = 2 * time.Minute // for one burst to arrive
)

// A load is the clients of one server, and a connection on which to post to it.
// It lasts as long as its process.
type load struct {
	clients []*client
	poster  net.Conn

	began     time.Time
	postedAt  atomic.Int64 // the present burst's time, in ns from began
	due       atomic.Int64 // how many messages each client is to have had
	waiting   atomic.Int64 // clients that lack some of those
	ungreeted atomic.Int64
	arrived   chan struct{}
}

// A client's fields are its reader's own while a burst is on its way.
type client struct {
	received int64
	arrivals []arrival
}

// An arrival is the messages of one read, and the time since their burst was posted.
type arrival struct {
	messages int
	after    time.Duration
}

// connect returns once every client is subscribed.
func (l *load) connect(addr string, clients int) (err error) {
	l.began, l.arrived = time.Now(), make(chan struct{}, 1)
	if l.poster, err = net.Dial("tcp", addr); err != nil {
		return err
	}
	go io.Copy(io.Discard, l.poster)
	l.ungreeted.Store(int64(clients))
	for range clients {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return err
		}
		c := new(client)
		l.clients = append(l.clients, c)
		go l.read(c, conn)
		if _, err := io.WriteString(conn, "GET /events?stream="+r3labsStream+" HTTP/1.1\r\nHost: localhost\r\n\r\n"); err != nil {
			return err
		}
	}

	// Not every hub answers before its first message, so only a message shows a subscription.
	for l.ungreeted.Load() > 0 {
		if time.Since(l.began) > patience {
			return fmt.Errorf("%d clients never got a message", l.ungreeted.Load())
		}
		if _, err := l.poster.Write(request(greetingMark)); err != nil {
			return err
		}
		time.Sleep(time.Millisecond + time.Duration(clients)*20*time.Microsecond)
	}
	return l.burst(1) // which arrives after every greeting
}

func request(mark byte) []byte {
	return fmt.Appendf(nil, "POST /messages HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s%c",
		messageSize, strings.Repeat("x", messageSize-1), mark)
}

func (l *load) read(c *client, conn net.Conn) {
	buf := make([]byte, 32<<10)
	for greeted := false; ; {
		n, err := conn.Read(buf)
		if err != nil {
			return
		}
		if !greeted && bytes.IndexByte(buf[:n], greetingMark) >= 0 {
			greeted = true
			l.ungreeted.Add(-1)
		}
		messages := bytes.Count(buf[:n], []byte{messageMark})
		if messages == 0 {
			continue
		}
		c.arrivals = append(c.arrivals, arrival{messages, time.Since(l.began) - time.Duration(l.postedAt.Load())})
		c.received += int64(messages)
		if c.received == l.due.Load() && l.waiting.Add(-1) == 0 {
			l.arrived <- struct{}{}
		}
	}
}

// burst posts n messages without waiting for the answers, and then waits until every
// client has them all.
func (l *load) burst(n int) error {
	posts := bytes.Repeat(request(messageMark), n)
	l.due.Add(int64(n))
	l.waiting.Store(int64(len(l.clients)))
	l.postedAt.Store(int64(time.Since(l.began)))
	if _, err := l.poster.Write(posts); err != nil {
		return err
	}
	select {
	case <-l.arrived:
		return nil
	case <-time.After(patience):
		return fmt.Errorf("%d clients never got all of a burst of %d", l.waiting.Load(), n)
	}
}

// takeArrivals returns those since its last call. No burst is on its way.
func (l *load) takeArrivals() (all []arrival) {
	for _, c := range l.clients {
		all = append(all, c.arrivals...)
		c.arrivals = c.arrivals[:0]
	}
	return all
}
