// Package pace has the waits of loops and of background work.
package pace

import (
	"context"
	"time"
)

// Sleep reports false if ctx ends first.
func Sleep(ctx context.Context, length time.Duration) bool {
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}

const (
	step = 2 * time.Millisecond
	// Work that took longer was waiting, not computing.
	longestStep = 25 * step
)

// Background leaves the processor and the disk to other work, by resting in proportion to its own.
type Background struct {
	ratio    time.Duration
	restedAt time.Time
}

// NewBackground starts work that rests ratio times as long as it runs.
func NewBackground(ratio int) *Background { return &Background{time.Duration(ratio), time.Now()} }

// Rest is to be called often. It sleeps once a step of work has gathered, and fails if ctx has ended.
func (b *Background) Rest(ctx context.Context) error {
	if worked := time.Since(b.restedAt); worked > step {
		Sleep(ctx, b.ratio*min(worked, longestStep))
		b.restedAt = time.Now()
	}
	return ctx.Err()
}
