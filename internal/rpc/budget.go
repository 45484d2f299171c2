package rpc

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"globalfs/internal/broadcast"
)

const (
	// What the large requests of all connections may take while they are served, and what their large
	// replies may while they wait to be sent. Small ones always pass, so a busy node does not look dead.
	maxServerBytes = 256 << 20
	largeBody      = 16 << 10

	// A connection reads nothing while its request waits for room. The wait must end, because the
	// requests that hold the room may be waiting for another server that is as busy.
	roomPatience = time.Second
)

// budgets bound a server's memory, however many connections it has.
type budgets struct {
	requests, replies budget
	refusals          atomic.Int64
}

// refuse logs ever more rarely.
func (b *budgets) refuse(log *slog.Logger) error {
	if count := b.refusals.Add(1); count&(count-1) == 0 {
		log.Warn("the node is overloaded, and refuses large calls", "refused", count)
	}
	return Errorf(CodeUnavailable, "the node is overloaded; try again later")
}

// budget counts bytes. Its zero value is ready.
type budget struct {
	used  atomic.Int64
	freed broadcast.Signal
}

func (b *budget) take(size int) bool {
	for size >= largeBody {
		used := b.used.Load()
		if used+int64(size) > maxServerBytes {
			return false
		} else if b.used.CompareAndSwap(used, used+int64(size)) {
			break
		}
	}
	return true
}

// await is take with some patience.
func (b *budget) await(ctx context.Context, size int) bool {
	if b.take(size) {
		return true
	}
	for deadline := time.After(roomPatience); ; {
		freed := b.freed.Next()
		if b.take(size) {
			return true
		}
		select {
		case <-freed:
		case <-deadline:
			return false
		case <-ctx.Done():
			return false
		}
	}
}

func (b *budget) giveBack(size int) {
	if size >= largeBody {
		b.used.Add(-int64(size))
		b.freed.Send()
	}
}

// reply sends a frame, or a refusal if it would have to wait among too many.
func (c *connection) reply(call uint64, frame []byte) {
	if c.link.offer(frame) == nil {
		return
	}
	if size := len(frame); c.budgets.replies.take(size) {
		defer c.budgets.replies.giveBack(size)
	} else {
		frame = failureFrame(call, c.budgets.refuse(c.log))
	}
	_ = c.link.send(c.ctx, frame) // the caller learns of a lost link by itself
}
