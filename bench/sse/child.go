//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"strings"
	"time"
)

// A child is this program again, in the role that roleVariable gives it. It answers
// each question on its standard input, in JSON, and ends when that input does.
type child struct {
	role      string
	process   *exec.Cmd
	questions io.WriteCloser
	answers   *json.Decoder
}

const roleVariable = "BROADCAST_BENCH_SSE_ROLE"

// A role is one of these and the name of a hub.
const (
	serverOf = "server of "
	driverOf = "driver of "
)

type question struct {
	What     string
	N        int
	Duration time.Duration
}

func startChild(role string) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	c := &child{role: role, process: exec.Command(self)}
	c.process.Env = append(os.Environ(), roleVariable+"="+role)
	c.process.Stderr = os.Stderr
	if c.questions, err = c.process.StdinPipe(); err != nil {
		return nil, err
	}
	answers, err := c.process.StdoutPipe()
	if err != nil {
		return nil, err
	}
	c.answers = json.NewDecoder(answers)
	return c, c.process.Start()
}

func ask[A any](c *child, q question) (answer A, err error) {
	if err := errors.Join(json.NewEncoder(c.questions).Encode(q), c.answers.Decode(&answer)); err != nil {
		return answer, fmt.Errorf("the %s gave no answer to %q: %w", c.role, q.What, err)
	}
	return answer, nil
}

func (c *child) stop() {
	c.questions.Close()
	c.process.Wait()
}

// An actor plays a role.
type actor interface {
	answer(q question) (any, error)
	stop()
}

// playRole does not return in a child.
func playRole() {
	role := os.Getenv(roleVariable)
	var a actor
	if name, ok := strings.CutPrefix(role, serverOf); ok {
		a = &server{hubName: name}
	} else if name, ok := strings.CutPrefix(role, driverOf); ok {
		a = &driver{hubName: name}
	} else {
		return
	}
	questions, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	for q := (question{}); questions.Decode(&q) == nil; {
		answer, err := a.answer(q)
		if err != nil {
			log.Fatalf("%s: %v", role, err)
		}
		answers.Encode(answer)
	}
	a.stop()
	os.Exit(0)
}
