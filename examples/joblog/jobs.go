package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/examples/joblog/joblogpb"
)

const (
	maxLine   = 4096      // bytes
	keptLines = 1024      // of each job
	keptFor   = time.Hour // after the job has ended
)

var jobName = regexp.MustCompile(`^\w[\w.-]{0,63}$`)

type server struct {
	joblogpb.UnimplementedJobLogServer
	logs     *broadcast.Topics[string, string] // the lines of each job
	starting sync.Mutex                        // keeps two jobs from taking one name
	sockets  sync.WaitGroup                    // WebSocket handlers, which http.Server does not wait for
}

func newServer() *server {
	return &server{logs: broadcast.NewTopics[string, string](keptLines, broadcast.WithHistory())}
}

// An outcome says why a job ended. A log that closes without one was cut short by a shutdown.
type outcome string

func (o outcome) Error() string { return string(o) }

// exists relies on the first line, which start writes.
func (s *server) exists(job string) bool { return s.logs.Stats(job).Sent > 0 }

// start begins the log of job, and reports whether the name was free.
func (s *server) start(job string) bool {
	s.starting.Lock()
	defer s.starting.Unlock()
	if s.exists(job) {
		return false
	}
	s.logs.Send(job, "started "+job)
	return true
}

// record copies output to the log of job, and then ends the log. No viewer can delay it.
func (s *server) record(job string, output io.Reader) error {
	lines := bufio.NewScanner(output)
	lines.Split(scanLines)
	for lines.Scan() {
		line := strings.ToValidUTF8(lines.Text(), "\uFFFD") // protobuf refuses any other string
		if _, err := s.logs.Send(job, line); err != nil {
			return err
		}
	}
	why := outcome("done")
	if err := lines.Err(); err != nil {
		why = outcome("failed: " + err.Error())
	}
	s.logs.Finish(job, why) // the lines stay, for viewers who come later
	// WithMaxAge or WithMaxIdleTopics would also remove the log of a quiet job that is still running.
	time.AfterFunc(keptFor, func() { s.logs.CloseTopic(job, nil) })
	return lines.Err()
}

// scanLines is bufio.ScanLines, but breaks a long line between two characters.
func scanLines(data []byte, atEOF bool) (int, []byte, error) {
	n := maxLine
	if len(data) <= n || bytes.IndexByte(data[:n+1], '\n') >= 0 {
		return bufio.ScanLines(data, atEOF)
	}
	for n > maxLine-utf8.UTFMax && !utf8.RuneStart(data[n]) {
		n--
	}
	return n, data[:n], nil
}

// putJob records the request's body as it arrives.
func (s *server) putJob(w http.ResponseWriter, r *http.Request) {
	if job := r.PathValue("job"); !jobName.MatchString(job) {
		http.Error(w, "a job's name must match "+jobName.String(), http.StatusBadRequest)
	} else if !s.start(job) {
		http.Error(w, "the job exists already", http.StatusConflict)
	} else if err := s.record(job, r.Body); errors.Is(err, broadcast.ErrClosed) {
		http.Error(w, "shutting down", http.StatusServiceUnavailable)
	} else if err != nil {
		http.Error(w, "reading the log: "+err.Error(), http.StatusBadRequest)
	}
}

func (s *server) listJobs(w http.ResponseWriter, _ *http.Request) {
	jobs := slices.AppendSeq([]string{}, s.logs.Keys())
	slices.Sort(jobs)
	writeJSON(w, jobs)
}

func writeJSON(w http.ResponseWriter, v any) {
	w.Header().Set("Content-Type", "application/json")
	json.NewEncoder(w).Encode(v)
}

// demo returns the output of a job that prints a line at each interval, and fails in the end.
func demo(interval time.Duration) io.Reader {
	r, w := io.Pipe()
	go func() {
		for i := range 59 {
			time.Sleep(interval)
			fmt.Fprintf(w, "test %d of 60 passed\n", i+1)
		}
		w.CloseWithError(errors.New("test 60 timed out"))
	}()
	return r
}
