package sse

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"strconv"
	"time"
)

// A socket is a sink that writes the rest of an HTTP/1 response to a connection
// taken from net/http, in the framing that the header has announced.
type socket struct {
	conn    net.Conn
	timeout time.Duration
	chunked bool // otherwise the body ends with the connection
}

// takeSocket takes the connection of a response that has been flushed. If h refuses,
// the socket has no conn, and the response can go on.
func takeSocket(res *response, r *http.Request, h http.Hijacker) socket {
	chunked := r.ProtoAtLeast(1, 1) && res.w.Header().Get("Transfer-Encoding") != "identity"
	conn, _, err := h.Hijack()
	if err != nil {
		return socket{}
	}
	res.ended = true
	return socket{conn: conn, timeout: res.timeout, chunked: chunked}
}

func (s *socket) send(p []byte, now time.Time) error {
	if s.chunked {
		lent := buffers.Get().(*[]byte)
		defer buffers.Put(lent)
		chunk := append(strconv.AppendUint((*lent)[:0], uint64(len(p)), 16), "\r\n"...)
		p = append(append(chunk, p...), "\r\n"...)
		*lent = p
	}
	s.conn.SetWriteDeadline(now.Add(s.timeout))
	_, err := s.conn.Write(p)
	return err
}

// close ends the response, properly if it is whole, and closes the connection.
func (s *socket) close(whole bool) {
	if whole && s.chunked {
		whole = s.send(nil, time.Now()) == nil // the empty chunk is the last
	}
	if secure, ok := s.conn.(*tls.Conn); ok && !whole {
		secure.NetConn().Close() // or TLS would wait five more seconds to send its alert
	}
	s.conn.Close()
}

// result is the result of a stream whose write failed with err. As in Serve, a
// connection that breaks is a client that has left.
func (s *socket) result(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return fmt.Errorf("sse: write: %w", stalledFor(s.timeout))
	}
	return nil
}
