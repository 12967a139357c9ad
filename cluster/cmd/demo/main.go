// Demo runs two instances of a service on one topic. It shows their common
// order, a client that moves between them, and a receiver that lags.
//
// With -rooms, the instances instead serve rooms over HTTP, as Server-Sent Events,
// and a client of one reconnects to the other. -stay then keeps them running.
//
// Usage:
//
//	demo [-url nats://host:4222] [-topic name] [-rooms [-stay]]
//
// Without -url it starts a server of its own. With it, the topic's stream stays
// on that server, and a later run continues at its positions.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster"
	"github.com/broadcast/broadcast/cluster/embedded"
)

const capacity = 8

func main() {
	url := flag.String("url", "", "`URL` of a NATS server with JetStream (default: an embedded one)")
	topic := flag.String("topic", "demo", "`name` of the topic")
	rooms := flag.Bool("rooms", false, "serve rooms over HTTP, on the topics <name>-rooms, and move a client between the instances")
	stay := flag.Bool("stay", false, "like -rooms, and then keep serving until interrupted")
	flag.Parse()
	if flag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "demo: unexpected argument %q\n", flag.Arg(0))
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	var err error
	if *rooms || *stay {
		err = runRooms(ctx, os.Stdout, *url, *topic, *stay)
	} else {
		err = run(ctx, os.Stdout, *url, *topic)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

// serverAt returns url, or if that is empty, starts a server and returns its own.
func serverAt(url string) (_ string, stop func() error, err error) {
	if url != "" {
		return url, func() error { return nil }, nil
	}
	srv, err := embedded.Start("")
	if err != nil {
		return "", nil, err
	}
	return srv.URL(), srv.Close, nil
}

func run(ctx context.Context, out io.Writer, url, name string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	url, stop, err := serverAt(url)
	if err != nil {
		return err
	}
	defer stop()
	var instances [2]*cluster.Topic[string]
	for i := range instances {
		nc, err := nats.Connect(url)
		if err != nil {
			return fmt.Errorf("connect: %w", err)
		}
		defer nc.Close()
		if instances[i], err = cluster.Open[string](ctx, nc, name, capacity); err != nil {
			return err
		}
		defer instances[i].Close()
	}
	return tour(ctx, out, instances[0], instances[1])
}

func tour(ctx context.Context, out io.Writer, a, b *cluster.Topic[string]) error {
	onA, err := a.Subscribe(ctx)
	if err != nil {
		return err
	}
	defer onA.Close()
	onB, err := b.Subscribe(ctx)
	if err != nil {
		return err
	}
	defer onB.Close()

	fmt.Fprintln(out, "Instances A and B both send, and see one order.")
	if _, err := a.Send(ctx, "hello from A"); err != nil {
		return err
	}
	last, err := b.Send(ctx, "hello from B")
	if err != nil {
		return err
	}
	if err := errors.Join(show(ctx, out, "A", onA, last), show(ctx, out, "B", onB, last)); err != nil {
		return err
	}

	fmt.Fprintln(out, "A client leaves A, and resumes on B where it left off.")
	onA.Close()
	if last, err = a.Send(ctx, "sent while the client was away"); err != nil {
		return err
	}
	moved, err := b.SubscribeAt(ctx, onA.Position())
	if err != nil {
		return err
	}
	defer moved.Close()
	if err := show(ctx, out, "B", moved, last); err != nil {
		return err
	}

	const burst = 20
	fmt.Fprintf(out, "It sleeps through %d messages, of which the topic keeps %d.\n", burst, capacity)
	for i := range burst {
		if last, err = a.Send(ctx, fmt.Sprint("tick ", i+1)); err != nil {
			return err
		}
	}
	// Once the other receiver has the last message, all of them have reached B.
	if err := show(ctx, io.Discard, "B", onB, last); err != nil {
		return err
	}
	return show(ctx, out, "B", moved, last)
}

// show prints what rx receives, up to and including position last.
func show(ctx context.Context, out io.Writer, instance string, rx *cluster.Receiver[string], last uint64) error {
	for rx.Position() <= last {
		position := rx.Position()
		msg, err := rx.Recv(ctx)
		if lag, ok := errors.AsType[*broadcast.LaggedError](err); ok {
			msg = fmt.Sprintf("(missed %d)", lag.Missed)
		} else if err != nil {
			return err
		}
		fmt.Fprintf(out, "  on %s, position %d: %s\n", instance, position, msg)
	}
	return nil
}
