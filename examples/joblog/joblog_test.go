package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/broadcast/broadcast"
)

// A pipeListener's connections work in a synctest bubble. They have no buffer,
// so a client that stops reading stalls the server's next write.
type pipeListener struct {
	conns  chan net.Conn
	closed context.Context
	close  func()
}

func (l pipeListener) Addr() net.Addr { return &net.TCPAddr{} }
func (l pipeListener) Close() error   { l.close(); return nil }

func (l pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	client, server := net.Pipe()
	select {
	case l.conns <- server:
		return client, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

// A rig is a server in a bubble, which also fails the test if a goroutine is left behind.
type rig struct {
	*server
	site
	shutDown func() error
}

func inBubble(t *testing.T, test func(*testing.T, rig)) {
	synctest.Test(t, func(t *testing.T) {
		ln := pipeListener{conns: make(chan net.Conn)}
		ln.closed, ln.close = context.WithCancel(context.Background())
		ctx, stop := context.WithCancel(context.Background())
		s, served := newServer(), make(chan error)
		go func() {
			served <- s.serve(ctx, ln)
			close(served)
		}()
		r := rig{s, site{"joblog.test", ln.dial}, func() error { stop(); return <-served }}
		t.Cleanup(func() { equal(t, "shutdown", r.shutDown(), nil) })
		test(t, r)
	})
}

func onEachProtocol(t *testing.T, test func(*testing.T, rig, protocol)) {
	for _, p := range protocols {
		t.Run(p.name, func(t *testing.T) { inBubble(t, func(t *testing.T, r rig) { test(t, r, p) }) })
	}
}

// run starts a job over HTTP, and returns its output.
func (r rig) run(t *testing.T, job string) *io.PipeWriter {
	body, output := io.Pipe()
	t.Cleanup(func() { output.Close() })
	go r.do("PUT", "/jobs/"+job, body)
	synctest.Wait()
	return output
}

func TestJoinLateResumeAndSeeTheEnd(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		output := r.run(t, "build")
		fmt.Fprintln(output, "early")
		synctest.Wait()
		v := p.view(t, r.site, "build", "")
		v.expect("line started build", "line early")
		fmt.Fprintln(output, "live")
		v.expect("line live")

		v.hangUp()
		synctest.Wait()
		equal(t, "receivers after a hang-up on a quiet job", r.logs.Totals().Receivers, 0)
		fmt.Fprintln(output, "meanwhile")
		v = p.view(t, r.site, "build", v.lastID)
		v.expect("line meanwhile")
		output.Close()
		v.expect("end done")
		v.expectClose(p.ended)

		p.view(t, r.site, "build", v.lastID).expect("end done")
		p.view(t, r.site, "build", "").expect("line started build", "line early", "line live", "line meanwhile", "end done")
	})
}

func TestAFailedJobSaysWhy(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		r.start("demo")
		go r.record("demo", demo(time.Second))
		v := p.view(t, r.site, "demo", "")
		v.expect("line started demo")
		for i := range 59 {
			v.expect(fmt.Sprintf("line test %d of 60 passed", i+1))
		}
		v.expect("end failed: test 60 timed out")
		v.expectClose(p.ended)

		output := r.run(t, "lost")
		output.CloseWithError(io.ErrClosedPipe)
		p.view(t, r.site, "lost", "").expect("line started lost", "end failed: unexpected EOF")
	})
}

func TestAnIDThatCannotBeResumedResets(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		r.start("build")
		for _, id := range []string{broadcast.Bookmark{Epoch: 1, Position: 1}.String(), "nonsense"} {
			p.view(t, r.site, "build", id).expect("reset ", "line started build")
		}
	})
}

func TestLinesThatAreGoneAreCounted(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		equal(t, "PUT", r.do("PUT", "/jobs/long", strings.NewReader("a\nb\nc\n"+strings.Repeat("x\n", keptLines-1))), "200")
		v := p.view(t, r.site, "long", "")
		v.expect("missed 3")
		p.view(t, r.site, "long", v.lastID).expect("line c", "line x")
	})
}

func TestTextStaysText(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		output := " <b>é</b>\n\nevent: end\n\"}\x00\nbad \xff\n50%\revent: end\r\nno newline"
		equal(t, "PUT", r.do("PUT", "/jobs/odd", strings.NewReader(output)), "200")
		progress := "line 50%\revent: end"
		if p.name == "sse" {
			progress = "line 50%\nevent: end"
		}
		p.view(t, r.site, "odd", "").expect("line started odd", "line  <b>é</b>", "line ", "line event: end",
			"line \"}\x00", "line bad \uFFFD", progress, "line no newline", "end done")
	})
}

// JSON writes "<" as six bytes, and the WebSocket client refuses a message over 32 KiB.
func TestALongLineArrivesInPieces(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		equal(t, "PUT", r.do("PUT", "/jobs/wide", strings.NewReader(strings.Repeat("<", 17*maxLine)+"rest\n")), "200")
		v := p.view(t, r.site, "wide", "")
		v.expect("line started wide")
		v.expect(slices.Repeat([]string{"line " + strings.Repeat("<", maxLine)}, 17)...)
		v.expect("line rest", "end done")
	})
}

func FuzzScanLines(f *testing.F) {
	for short := range uint8(5) {
		f.Add(short, "🙂🙂\r\nnext")
		f.Add(short, strings.Repeat("\x80", 2*maxLine))
	}
	f.Fuzz(func(t *testing.T, short uint8, tail string) {
		text := strings.Repeat("x", maxLine-int(short)) + tail
		lines, got := bufio.NewScanner(strings.NewReader(text)), ""
		for lines.Split(scanLines); lines.Scan(); got += lines.Text() {
			if len(lines.Bytes()) > maxLine || utf8.ValidString(text) && !utf8.Valid(lines.Bytes()) {
				t.Fatalf("bad line %q", lines.Bytes())
			}
		}
		bare := strings.NewReplacer("\r", "", "\n", "").Replace
		equal(t, "text", bare(got), bare(text))
	})
}

func TestAnUnknownJobIsRefusedAndLeavesNothing(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		next, err := p.open(t.Context(), r.site, "nope", "")
		if err == nil {
			_, err = next()
		}
		equal(t, "error", fmt.Sprint(err), errNotFound.Error())
		equal(t, "jobs", r.do("GET", "/jobs", nil), "200 []")
		equal(t, "viewers", r.do("GET", "/viewers", nil), "200 []")
	})
}

func TestBadJobsAreRefused(t *testing.T) {
	inBubble(t, func(t *testing.T, r rig) {
		equal(t, "first", r.do("PUT", "/jobs/a", nil), "200")
		equal(t, "second", r.do("PUT", "/jobs/a", nil), "409 the job exists already")
		equal(t, "name", r.do("PUT", "/jobs/%3Cb%3E", nil), "400 a job's name must match "+jobName.String())
		equal(t, "jobs", r.do("GET", "/jobs", nil), `200 ["a"]`)
	})
}

func TestOnlyALogThatHasEndedExpires(t *testing.T) {
	inBubble(t, func(t *testing.T, r rig) {
		r.run(t, "quiet")
		equal(t, "PUT", r.do("PUT", "/jobs/over", strings.NewReader("last")), "200")
		time.Sleep(keptFor - time.Second)
		equal(t, "jobs before", r.do("GET", "/jobs", nil), `200 ["over","quiet"]`)
		time.Sleep(2 * time.Second)
		equal(t, "jobs after", r.do("GET", "/jobs", nil), `200 ["quiet"]`)
		equal(t, "the name again", r.do("PUT", "/jobs/over", nil), "200")
	})
}

// A viewer that arrives during a shutdown must not be told that the job does not exist.
func TestLogsAreReadableOnceClosed(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		r.start("running")
		equal(t, "PUT", r.do("PUT", "/jobs/over", nil), "200")
		r.logs.Close()
		p.view(t, r.site, "over", "").expect("line started over", "end done")
		v := p.view(t, r.site, "running", "")
		v.expect("line started running")
		v.expectClose(p.shutDown)
		equal(t, "PUT", r.do("PUT", "/jobs/late", strings.NewReader("x\n")), "503 shutting down")
	})
}

// stall starts a job with one viewer, whose handler is left stuck in a write with a line waiting.
func stall(t *testing.T, r rig, p protocol, job string) {
	t.Helper()
	r.start(job)
	p.view(t, r.site, job, "").expect("line started " + job)
	for range 100 {
		r.logs.Send(job, strings.Repeat("x", maxLine))
		synctest.Wait()
		if r.logs.Stats(job).Len > 0 {
			return
		}
	}
	t.Fatal(p.name, "did not stall")
}

func TestMetricsAndSlowestViewers(t *testing.T) {
	inBubble(t, func(t *testing.T, r rig) {
		r.start("quiet")
		for range 9 {
			protocols[0].view(t, r.site, "quiet", "").expect("line started quiet")
		}
		for i, p := range protocols {
			stall(t, r, p, "job-"+p.name) // with a backlog of 1
			for range keptLines + 10*i {
				r.logs.Send("job-"+p.name, "x")
			}
		}

		var got []broadcast.ReceiverInfo
		equal(t, "JSON", json.Unmarshal([]byte(strings.TrimPrefix(r.do("GET", "/viewers", nil), "200 ")), &got), nil)
		equal(t, "viewers", got, append([]broadcast.ReceiverInfo{
			{Label: "job-grpc grpc pipe", Backlog: keptLines + 21, Lost: 21},
			{Label: "job-ws ws pipe", Backlog: keptLines + 11, Lost: 11},
			{Label: "job-sse sse pipe", Backlog: keptLines + 1, Lost: 1},
		}, slices.Repeat([]broadcast.ReceiverInfo{{Label: "quiet sse pipe"}}, 7)...))

		var sent uint64
		for job := range r.logs.Keys() {
			sent += r.logs.Stats(job).Sent
		}
		scrape := r.do("GET", "/metrics", nil) + "\n"
		for _, want := range []string{
			fmt.Sprint("counter\njoblog_lines_total ", sent),
			"counter\njoblog_lost_lines_total 33",
			"gauge\njoblog_viewers 12",
			fmt.Sprint("gauge\njoblog_max_backlog_lines ", keptLines+21),
		} {
			if !strings.Contains(scrape, want+"\n") {
				t.Errorf("no %q in:\n%s", want, scrape)
			}
		}
	})
}

func TestShutdownIsNotTheEndOfAJob(t *testing.T) {
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		output := r.run(t, "build")
		v := p.view(t, r.site, "build", "")
		v.expect("line started build")
		fmt.Fprintln(output, "one\ntwo")
		synctest.Wait()
		go r.shutDown()
		time.Sleep(grace / 2) // a viewer that is merely slow keeps its lines
		output.Close()
		v.expect("line one", "line two")
		v.expectClose(p.shutDown)
	})
}

func TestShutdownBesideStalledViewers(t *testing.T) {
	check := func(t *testing.T, r rig) {
		begin := time.Now()
		equal(t, "shutdown", r.shutDown(), nil)
		if took := time.Since(begin); took < grace || took >= time.Second {
			t.Errorf("shutdown took %v, want from %v to under a second", took, grace)
		}
		synctest.Wait()
		equal(t, "receivers left", r.logs.Totals().Receivers, 0)
	}
	onEachProtocol(t, func(t *testing.T, r rig, p protocol) {
		stall(t, r, p, "build")
		check(t, r)
	})
	t.Run("all", func(t *testing.T) {
		inBubble(t, func(t *testing.T, r rig) {
			for _, p := range protocols {
				stall(t, r, p, p.name)
			}
			r.start("quiet") // whose viewer never answers the close frame
			protocols[1].view(t, r.site, "quiet", "").expect("line started quiet")
			check(t, r)
		})
	})
}
