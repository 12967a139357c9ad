package conformance

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/broadcast/broadcast/sse"
)

// listen is the one in docs/sse.md.
func listen(ctx context.Context, addr string, silence time.Duration) (net.Listener, error) {
	lc := net.ListenConfig{Control: func(_, _ string, c syscall.RawConn) error {
		var optErr error
		err := c.Control(func(fd uintptr) { // each accepted connection inherits both options
			optErr = errors.Join(
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(silence.Milliseconds())),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 16<<10))
		})
		return errors.Join(err, optErr)
	}}
	lc.SetMultipathTCP(false) // a listener is multipath by default, and may then refuse the options
	return lc.Listen(ctx, "tcp", addr)
}

// connectTo serves f with listen, and returns a client that has had the first byte of
// its response, and the result of its stream.
func connectTo(t *testing.T, f *feed, silence time.Duration) (*net.TCPConn, <-chan error) {
	results := make(chan error, 1)
	f.end = func(err error) { results <- err }
	ln, err := listen(t.Context(), "127.0.0.1:0", silence)
	if err != nil {
		t.Fatal(err)
	}
	server := &http.Server{Handler: f}
	go server.Serve(ln)
	t.Cleanup(func() { server.Close() })
	conn, err := net.DialTCP("tcp", nil, ln.Addr().(*net.TCPAddr))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	conn.SetReadBuffer(64 << 10)
	fmt.Fprint(conn, "GET / HTTP/1.1\r\nHost: localhost\r\n\r\n")
	if _, err := io.CopyN(io.Discard, conn, 1); err != nil {
		t.Fatal(err)
	}
	return conn, results
}

// vanish makes conn drop each packet that comes to it, as if its machine were gone.
func vanish(t *testing.T, conn *net.TCPConn) {
	raw, err := conn.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	acceptNothing := unix.SockFprog{Len: 1, Filter: &unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K}}
	raw.Control(func(fd uintptr) {
		err = unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &acceptNothing)
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheListenerFindsAClientThatHasVanished(t *testing.T) {
	onEachCall(t, func(t *testing.T, c call) {
		t.Parallel()
		conn, results := connectTo(t, newFeed(t, c, sse.WithHeartbeat(50*time.Millisecond)), 300*time.Millisecond)
		vanish(t, conn)
		if err := await(t, results); err != nil {
			t.Errorf("the result is %v", err)
		}
	})
}

// What the sockets hold bounds what a client must read before a blocked write goes on,
// and how stale its data can be. Without the option they hold megabytes.
func TestTheListenerKeepsLittleInTheSockets(t *testing.T) {
	onEachCall(t, func(t *testing.T, c call) {
		t.Parallel()
		const size = 4 << 10
		f := newFeed(t, c, sse.WithWriteTimeout(300*time.Millisecond))
		_, results := connectTo(t, f, time.Minute)
		sent, e := 0, sse.Event{Data: strings.Repeat("x", size)}
		for ; f.tx.ReceiverCount() > 0; sent += size {
			if _, err := f.tx.SendWait(t.Context(), e); err != nil {
				t.Fatal(err)
			}
		}
		if err := await(t, results); !errors.Is(err, os.ErrDeadlineExceeded) || sent > 512<<10 {
			t.Errorf("the result is %v, after %d bytes", err, sent)
		}
	})
}
