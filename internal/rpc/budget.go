package rpc

import (
	"context"
	"sync/atomic"
	"time"

	"globalfs/internal/base/broadcast"
)

// A connection reads nothing while its request waits for room. The wait must end, because the
// requests that hold the room may be waiting for another server that is as busy.
const roomPatience = time.Second

// budget counts the use of something, which also counts against the budget that it is within.
type budget struct {
	limit  int64
	exempt int // amounts below this are not counted
	within *budget
	used   atomic.Int64
	freed  broadcast.Signal // of the outermost budget only
}

func (b *budget) take(amount int) bool {
	if amount < b.exempt {
		return true
	}
	for {
		used := b.used.Load()
		if used+int64(amount) > b.limit {
			return false
		} else if b.used.CompareAndSwap(used, used+int64(amount)) {
			break
		}
	}
	if b.within != nil && !b.within.take(amount) {
		b.used.Add(-int64(amount))
		return false
	}
	return true
}

// await is take with some patience.
func (b *budget) await(ctx context.Context, amount int) bool {
	if b.take(amount) {
		return true
	}
	outermost := b
	for outermost.within != nil {
		outermost = outermost.within
	}
	for deadline := time.After(roomPatience); ; {
		freed := outermost.freed.Next()
		if b.take(amount) {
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

func (b *budget) giveBack(amount int) {
	if amount < b.exempt {
		return
	}
	if b.used.Add(-int64(amount)); b.within != nil {
		b.within.giveBack(amount)
	} else {
		b.freed.Send()
	}
}

// reply sends a frame, or a refusal if it would have to wait among too many.
func (c *connection) reply(call uint64, frame []byte) {
	if c.link.offer(frame) == nil {
		return
	}
	if size := len(frame); c.replies.take(size) {
		defer c.replies.giveBack(size)
	} else {
		frame = failureFrame(call, c.server.refuse())
	}
	_ = c.link.send(c.ctx, frame) // the caller learns of a lost link by itself
}
