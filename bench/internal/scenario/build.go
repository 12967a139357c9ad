package scenario

import (
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing/fstest"
	"text/template"
	"time"

	"github.com/broadcast/broadcast/internal/workload"
)

const library = "github.com/broadcast/broadcast"

// A program is a module whose package events has a channel for each of some types.
// Package app uses them all, and package mention only names the struct that has them.
type program struct {
	Hub   string // an import path
	Types int
	Keyed bool
}

const handMadeHub = "program/hub"

var sources = map[string]string{
	"hub": `package hub

import "sync"

type Sender[T any] struct {
	mu       sync.Mutex
	capacity int
	chans    map[chan T]struct{}
}

func New[T any](capacity int) *Sender[T] {
	return &Sender[T]{capacity: capacity, chans: map[chan T]struct{}{}}
}

func (s *Sender[T]) Subscribe() chan T {
	c := make(chan T, s.capacity)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.chans[c] = struct{}{}
	return c
}

func (s *Sender[T]) Send(v T) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.chans {
		select {
		case c <- v:
		default:
		}
	}
	return len(s.chans), nil
}
`,
	// Each type has a shape of its own, so no two share compiled code.
	"events": `package events

import hub "{{.Hub}}"
{{range .Types}}
type Event{{.}} struct {
	ID{{.}} int
	Text    string
	Extra   [{{.}} + 1]byte
}
{{end}}
type Bus struct {
{{- range .Types}}
	Channel{{.}} *hub.{{if $.Keyed}}Topics[string, {{else}}Sender[{{end}}Event{{.}}]
{{- end}}
}

func New() *Bus {
	return &Bus{
{{- range .Types}}
		hub.{{if $.Keyed}}NewTopics[string, {{else}}New[{{end}}Event{{.}}](16),
{{- end}}
	}
}
`,
	"app": `package main

import (
	"fmt"
	"runtime"

	"program/events"
)

func main() {
	bus := events.New()
{{- range .Types}}
	rx{{.}} := bus.Channel{{.}}.Subscribe({{if $.Keyed}}"key"{{end}})
	fmt.Println(bus.Channel{{.}}.Send({{if $.Keyed}}"key", {{end}}events.Event{{.}}{}))
	runtime.KeepAlive(rx{{.}})
{{- end}}
}
`,
	"mention": `package mention

import "program/events"

const Edit = {{edit}} // keeps this package out of the build cache

func Missing(bus *events.Bus) bool { return bus == nil }
`,
}

func (p *planner) planBuild() {
	for _, c := range []struct {
		name  string
		types int
		keyed bool
	}{{"1 type", 1, false}, {"10 types", 10, false}, {"10 Topics", 10, true}} {
		// The hand-made hub has no keys, which only makes it cheaper.
		p.add("compile", c.name, Ours, program{library, c.types, c.keyed}.compile)
		p.add("compile", c.name, ByHand, program{handMadeHub, c.types, false}.compile)
	}
	p.add("binary", "each type", Ours, program{Hub: library, Types: 10}.growth).MaxRuns = 1
	p.add("binary", "each type", ByHand, program{Hub: handMadeHub, Types: 10}.growth).MaxRuns = 1
}

// compile measures the CPU time of go build for package mention after an edit.
func (p program) compile(ctx context.Context) (res workload.Result, err error) {
	dir, err := p.create(ctx)
	defer os.RemoveAll(dir)
	if err != nil {
		return res, err
	}
	_, _, err = goTool(ctx, dir, "build", "./events")
	if err != nil {
		return res, err
	}
	_, res.CPU, err = goTool(ctx, dir, "build", "./mention")
	return res, err
}

// growth measures the bytes that each type after the first adds to app.
func (p program) growth(ctx context.Context) (res workload.Result, err error) {
	large, err := p.size(ctx)
	if err != nil {
		return res, err
	}
	small, err := program{p.Hub, 1, p.Keyed}.size(ctx)
	res.Bytes = float64(large-small) / float64(p.Types-1)
	return res, err
}

// size builds app, and checks that each of its sends reaches a receiver.
func (p program) size(ctx context.Context) (int64, error) {
	dir, err := p.create(ctx)
	defer os.RemoveAll(dir)
	if err != nil {
		return 0, err
	}
	binary := filepath.Join(dir, "app.exe")
	_, _, err = goTool(ctx, dir, "build", "-o", binary, "./app")
	if err != nil {
		return 0, err
	}
	out, err := exec.CommandContext(ctx, binary).CombinedOutput()
	if err != nil || string(out) != strings.Repeat("1 <nil>\n", p.Types) {
		return 0, fmt.Errorf("app printed %q, err %v", out, err)
	}
	info, err := os.Stat(binary)
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

// create writes the module to a new directory, which the caller removes. It takes
// its requirements from the library, so that it needs no download.
func (p program) create(ctx context.Context) (dir string, err error) {
	root, _, err := goTool(ctx, "", "list", "-m", "-f", "{{.Dir}}", library)
	if err != nil {
		return "", err
	}
	files := map[string]string{}
	for _, name := range []string{"go.mod", "go.sum"} {
		data, err := os.ReadFile(filepath.Join(root, name))
		if err != nil {
			return "", err
		}
		files[name] = string(data)
	}
	files["go.mod"] = strings.Replace(files["go.mod"], "module "+library, "module program", 1) +
		fmt.Sprintf("\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n", library, root)
	for name, source := range sources {
		var text strings.Builder
		t := template.Must(template.New(name).Funcs(template.FuncMap{"edit": rand.Int64}).Parse(source))
		if err := t.Execute(&text, p); err != nil {
			return "", err
		}
		files[name+"/"+name+".go"] = text.String()
	}

	dir, err = os.MkdirTemp("", "bench")
	if err != nil {
		return "", err
	}
	tree := fstest.MapFS{}
	for name, text := range files {
		tree[name] = &fstest.MapFile{Data: []byte(text)}
	}
	return dir, os.CopyFS(dir, tree)
}

// goTool returns the output of the go command, and its CPU time with the compiler's.
func goTool(ctx context.Context, dir string, args ...string) (output string, cpu time.Duration, err error) {
	var complaint strings.Builder
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.Stderr = dir, &complaint
	out, err := cmd.Output()
	if err != nil {
		return "", 0, fmt.Errorf("go %s: %w: %s", args[0], err, complaint.String())
	}
	return strings.TrimSpace(string(out)), cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime(), nil
}
