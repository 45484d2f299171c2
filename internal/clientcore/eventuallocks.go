package clientcore

import (
	"context"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func (e *eventually) lock(ctx context.Context, f *File, wanted namespace.Lock) error {
	return e.locking(ctx, f, wanted.Kind != metawire.LockKind_NONE, func(ctx context.Context, stored *File) error { return stored.Lock(ctx, wanted) })
}

func (e *eventually) conflict(ctx context.Context, f *File, wanted namespace.Lock) (found *namespace.Lock, err error) {
	err = e.locking(ctx, f, true, func(ctx context.Context, stored *File) (err error) {
		found, err = stored.Conflict(ctx, wanted)
		return err
	})
	return found, err
}

// locking runs a call on the file that has a proxy's locks. No lock is taken out of contact: it would exclude nobody.
func (e *eventually) locking(ctx context.Context, f *File, taking bool, call func(context.Context, *File) error) error {
	ctx, cancel := begin(ctx)
	defer cancel()
	c := e.client
	for {
		progressed := e.progressed.Next()
		e.realOf(f)
		c.mu.Lock()
		first := f.proxy.first
		c.mu.Unlock()
		switch {
		case taking && c.isStalled(f.Ref().Partition):
			return syscall.ENOLCK
		case first != nil:
			return timedOut(ctx, call(strictly(ctx), first))
		case !taking:
			return nil
		}
		select {
		case <-progressed:
		case <-ctx.Done():
			return timedOut(ctx, ctx.Err())
		}
	}
}
