package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/health"
	"github.com/broadcast/broadcast/cluster/internal/publish"
	"github.com/broadcast/broadcast/cluster/internal/retry"
	"github.com/broadcast/broadcast/cluster/internal/stream"
)

// A base is what a Topic and a Topics have in common: an open stream, its health,
// and a life that bounds every call.
type base struct {
	name      string
	stream    *stream.Stream
	inbox     *conn.Inbox
	publisher *publish.Publisher
	health    *health.State
	accounts  accounts

	life     context.Context // done once the topic has ended; its cause is what calls return
	end      context.CancelCauseFunc
	ending   sync.Once         // gives calls and receivers the same cause
	closeAll func(cause error) // ends the receivers
	done     chan struct{}     // closed once the source has let go of everything
}

// A source brings a stream's messages to this instance.
type source interface {
	// Start returns once messages can arrive.
	Start(ctx context.Context) error

	// Run keeps them coming until the topic ends or cannot go on, and returns why.
	Run() error

	// Release frees what the source holds, once the topic has ended. It can block.
	Release()
}

// open opens the stream of cfg. It then calls build, which returns the source of
// the messages and the function that ends the receivers.
func (b *base) open(ctx context.Context, nc *nats.Conn, cfg *config, build func() (source, func(cause error))) (err error) {
	if err := cfg.bind(nc); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, retry.Patience)
	defer cancel()
	c := conn.New(nc)
	if b.stream, err = stream.Open(ctx, c, cfg.js, &cfg.Spec, b.finish); err != nil {
		return err
	}
	b.name, b.health, b.done = cfg.Name, health.New(cfg.Name, cfg.logger), make(chan struct{})
	b.life, b.end = context.WithCancelCause(context.Background())
	if b.inbox, err = c.NewInbox(ctx, b.life); err != nil {
		b.end(err)
		return err
	}
	b.publisher = publish.New(b.stream, b.inbox)

	var src source
	src, b.closeAll = build()
	release := func() {
		src.Release()
		c.Tasks.Wait()
		close(b.done)
	}
	if err := src.Start(ctx); err != nil {
		b.finish(nil)
		go release()
		b.awaitRelease(ctx.Done())
		return err
	}
	go func() {
		b.finish(src.Run())
		if cause := context.Cause(b.life); cause != broadcast.ErrClosed {
			b.health.Log(slog.LevelError, "topic has ended", cause)
		}
		release()
	}()
	return nil
}

func openError(name string, err error) error { return fmt.Errorf("cluster: open %q: %w", name, err) }

// finish ends the topic, plainly if cause is nil. The first call wins.
func (b *base) finish(cause error) {
	b.ending.Do(func() {
		if cause == nil {
			b.end(broadcast.ErrClosed)
		} else {
			cause = fmt.Errorf("topic %q: %w", b.name, cause)
			b.end(fmt.Errorf("%w: %w", broadcast.ErrClosed, cause))
		}
		b.closeAll(cause)
	})
}

func (b *base) close() {
	b.finish(nil)
	b.awaitRelease(nil)
}

func (b *base) awaitRelease(giveUp <-chan struct{}) {
	select {
	case <-b.done:
	case <-giveUp:
	case <-time.After(conn.CloseWait):
	}
}

func (b *base) status() error {
	if err := context.Cause(b.life); err != nil {
		return err
	}
	return b.health.Get()
}

// ready returns the reason, if any, not to begin a call.
func (b *base) ready(ctx context.Context) error {
	if ctx == nil {
		return errNilContext
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	return context.Cause(b.life)
}

// call runs a request until ctx is done or the topic ends.
func (b *base) call(ctx context.Context, what string, request func(context.Context) error) error {
	if err := b.ready(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(b.life, cancel)()
	err := request(ctx)
	switch {
	case err == nil:
		return nil
	case b.life.Err() != nil:
		return context.Cause(b.life)
	case errors.Is(err, nats.ErrConnectionClosed): // the source is about to find out
		err = fmt.Errorf("%w: %w", broadcast.ErrClosed, err)
	}
	return fmt.Errorf("cluster: %s %q: %w", what, b.name, err)
}

// subscribe is call for a request that makes a receiver.
func (b *base) subscribe(ctx context.Context, request func(context.Context) error) error {
	return b.call(ctx, "subscribe to", func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, retry.Patience)
		defer cancel()
		return request(ctx)
	})
}
