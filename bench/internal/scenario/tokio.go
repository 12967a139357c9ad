package scenario

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"time"

	"github.com/broadcast/broadcast/internal/workload"
)

// debianCrates is where Debian's librust-*-dev packages put their source.
const debianCrates = "/usr/share/cargo/registry"

// A Tokio is the built Rust program in bench/tokio.
type Tokio struct {
	Name   string // with the version
	binary string
}

// BuildTokio builds the Rust program. The working directory must be bench.
func BuildTokio(ctx context.Context) (*Tokio, error) {
	if _, err := exec.LookPath("cargo"); err != nil {
		return nil, errors.New("cargo is not installed")
	}
	args := []string{"build", "--release", "--quiet", "--manifest-path", "tokio/Cargo.toml", "--target-dir", "tokio/target"}
	if found, _ := filepath.Glob(debianCrates + "/tokio-1.*"); found != nil {
		args = append(args, "--offline",
			"--config", `source.crates-io.replace-with="debian"`,
			"--config", fmt.Sprintf("source.debian.directory=%q", debianCrates))
	}
	if out, err := exec.CommandContext(ctx, "cargo", args...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("cargo build: %w\n%s", err, out)
	}
	lock, err := os.ReadFile("tokio/Cargo.lock")
	version := regexp.MustCompile(`name = "tokio"\s+version = "(.+)"`).FindSubmatch(lock)
	if version == nil {
		return nil, errors.Join(errors.New("no version of Tokio in Cargo.lock"), err)
	}
	return &Tokio{"tokio-" + string(version[1]), "tokio/target/release/tokio-peer"}, nil
}

func (t *Tokio) measure(ctx context.Context, w workload.Workload, payload string, d time.Duration) (res workload.Result, err error) {
	formats := 0
	if w.Work == workload.Format {
		formats = 1
	}
	args := fmt.Sprintln(runtime.GOMAXPROCS(0), w.Senders, w.Receivers, w.Burst, formats, workload.Capacity, d.Nanoseconds(), payload)
	out, err := exec.CommandContext(ctx, t.binary, strings.Fields(args)...).CombinedOutput()
	if err == nil {
		_, err = fmt.Sscan(string(out), &res.Wall, &res.CPU, &res.Sent)
	}
	if err != nil {
		return res, fmt.Errorf("%w: %s", err, out)
	}
	res.Delivered = res.Sent * uint64(w.Receivers)
	return res, nil
}
