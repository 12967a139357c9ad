package main

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// tourRooms plays a client, and fails unless it gets exactly what its room is sent.
func tourRooms(ctx context.Context, out io.Writer, a, b *instance) error {
	room := "/rooms/tour-" + rand.Text() // an earlier run's messages may still be kept
	c := &client{ctx: ctx, out: out}
	defer c.leave()

	fmt.Fprintln(out, "A client joins a room on A. Both instances post to it, and to another.")
	c.join(a, room)
	c.post(a, room, "hello from A")
	c.post(b, room+"-other", "not for this client")
	c.post(b, room, "hello from B")
	c.expect("hello from A", "hello from B")

	fmt.Fprintln(out, "It loses its connection, and two messages are posted while it is away.")
	c.leave()
	c.post(a, room, "first while away")
	c.post(b, room, "second while away")

	fmt.Fprintln(out, "It reconnects to B with its Last-Event-ID.")
	c.join(b, room)
	c.post(a, room, "welcome back")
	c.expect("first while away", "second while away", "welcome back")
	if c.err == nil {
		fmt.Fprintln(out, "It has missed nothing, and seen nothing twice.")
	}
	return c.err
}

// A client does what a browser's EventSource does. After an error it does nothing.
type client struct {
	ctx context.Context
	out io.Writer
	err error

	on     *instance
	body   io.ReadCloser
	lines  *bufio.Scanner
	lastID string
}

// request returns the body of a successful response, or nil.
func (c *client) request(method, url, body string) io.ReadCloser {
	if c.err != nil {
		return nil
	}
	var req *http.Request
	if req, c.err = http.NewRequestWithContext(c.ctx, method, url, strings.NewReader(body)); c.err != nil {
		return nil
	}
	req.Close = true
	req.Header.Set("Last-Event-ID", c.lastID)
	var resp *http.Response
	if resp, c.err = http.DefaultClient.Do(req); c.err != nil {
		return nil
	}
	if resp.StatusCode != http.StatusOK {
		defer resp.Body.Close()
		reason, _ := io.ReadAll(resp.Body)
		c.err = fmt.Errorf("%s %s: %s: %s", method, url, resp.Status, reason)
		return nil
	}
	return resp.Body
}

func (c *client) post(to *instance, room, text string) {
	if body := c.request(http.MethodPost, to.url+room, text); body != nil {
		body.Close()
	}
}

func (c *client) join(on *instance, room string) {
	c.on, c.body = on, c.request(http.MethodGet, on.url+room, "")
	c.lines = bufio.NewScanner(c.body)
}

func (c *client) leave() {
	if c.body != nil {
		c.body.Close()
	}
}

// expect prints the next events, which must have these texts.
func (c *client) expect(texts ...string) {
	for _, want := range texts {
		got := c.next()
		if c.err != nil {
			return
		}
		fmt.Fprintf(c.out, "  from %s, id %s: %s\n", c.on.name, c.lastID, got)
		if got != want {
			c.err = fmt.Errorf("got %q instead of %q", got, want)
		}
	}
}

// next returns the data of the next event that has any.
func (c *client) next() (data string) {
	for c.err == nil && c.lines.Scan() {
		switch field, value, _ := strings.Cut(c.lines.Text(), ":"); {
		case field == "id":
			c.lastID = strings.TrimPrefix(value, " ")
		case field == "data":
			data = strings.TrimPrefix(value, " ")
		case c.lines.Text() == "" && data != "":
			return data
		}
	}
	c.err = cmp.Or(c.err, c.lines.Err(), io.ErrUnexpectedEOF)
	return ""
}
