//go:build unix

package cluster_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
)

// A process is a server that the test runs as its child.
type process struct {
	t           testing.TB
	url, config string
	cmd         *exec.Cmd
}

// startProcesses starts one server, or a cluster of several.
func startProcesses(t testing.TB, n int) (nodes []*process) {
	var routes []string
	for range n {
		routes = append(routes, fmt.Sprint("127.0.0.1:", freePort(t)))
	}
	for i := range n {
		port := freePort(t)
		p := &process{t: t, url: fmt.Sprint("nats://127.0.0.1:", port), config: filepath.Join(t.TempDir(), "nats.conf")}
		text := fmt.Sprintf("port: %d\nserver_name: n%d\njetstream { store_dir: $STORE }\n", port, i)
		if n > 1 {
			text += fmt.Sprintf(`cluster { name: soak, listen: %q, routes: ["nats://%s"] }`, routes[i], strings.Join(routes, `", "nats://`))
		}
		writeConfig(t, p.config, text)
		p.start()
		t.Cleanup(p.kill)
		nodes = append(nodes, p)
	}
	return nodes
}

func (p *process) start() {
	self, err := os.Executable()
	must(p.t, err)
	p.cmd = exec.Command(self)
	p.cmd.Env = append(os.Environ(), serveVariable+"="+p.config)
	_, err = p.cmd.StdinPipe()
	must(p.t, err)
	must(p.t, p.cmd.Start())
}

func (p *process) kill() {
	p.cmd.Process.Kill()
	p.cmd.Wait()
}

func (p *process) signal(s syscall.Signal) { must(p.t, p.cmd.Process.Signal(s)) }

// connect connects to this server only, so that its faults reach the instance.
func (p *process) connect(opts ...nats.Option) *nats.Conn {
	nc, err := nats.Connect(p.url, append(opts, quiet, nats.RetryOnFailedConnect(true), nats.IgnoreDiscoveredServers(),
		nats.MaxReconnects(-1), nats.ReconnectWait(100*time.Millisecond))...)
	must(p.t, err)
	p.t.Cleanup(nc.Close)
	return nc
}
