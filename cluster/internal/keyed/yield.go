package keyed

import (
	"context"
	"maps"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/broadcast/broadcast/cluster/internal/conn"
	"github.com/broadcast/broadcast/cluster/internal/retry"
)

// The instance that wrote a key last needs one round trip for the next message, and
// any other needs two. If it never pauses, it wins every time. So one that keeps
// losing asks the winner to hold back for a moment:
//
//	subject   <root>.yield.<the winner's name>
//	payload   <microseconds> <the key's token>
//
// The request is only advice, and is not stored.
const maxYield = time.Second

func (w *Writer) yieldSubject(name string) string { return w.stream.Root + ".yield." + name }

// contend prepares for another bid after lost ones, of which the last took round.
func (w *Writer) contend(ctx context.Context, token, winner string, lost int, round time.Duration) {
	if winner != "" && winner != w.publisher.Name {
		c, subject := w.stream.Conn, w.yieldSubject(winner)
		request := strconv.FormatInt((time.Duration(1+min(lost, 8))*round).Microseconds(), 10) + " " + token
		x := conn.NewExchange(subject, maxYield)
		c.Run(ctx, x, func() error {
			x.Settle(c.NC.Publish(subject, []byte(request)))
			return nil
		})
	}
	// The jitter parts the losers, and spares a replica that is behind.
	if lost > 1 {
		retry.Sleep(ctx, rand.N(min(time.Duration(lost)*round/2, maxYield/4)+1))
	}
}

// yield takes another instance's request.
func (w *Writer) yield(msg *nats.Msg) {
	token, d, ok := parseYield(msg.Data)
	if !ok {
		return
	}
	now := time.Now()
	w.mu.Lock()
	defer w.mu.Unlock()
	maps.DeleteFunc(w.yields, func(_ string, until time.Time) bool { return until.Before(now) })
	if w.yields == nil {
		w.yields = make(map[string]time.Time)
	}
	if until := now.Add(d); until.After(w.yields[token]) {
		w.yields[token] = until
	}
}

func parseYield(request []byte) (token string, d time.Duration, ok bool) {
	number, token, _ := strings.Cut(string(request), " ")
	micros, err := strconv.ParseUint(number, 10, 32)
	return token, min(time.Duration(micros)*time.Microsecond, maxYield), err == nil && len(token) <= 3*maxKey
}
