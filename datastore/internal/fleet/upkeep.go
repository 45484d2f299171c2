package fleet

import (
	"context"
	"fmt"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// How often a call without a deadline has its node probed.
const longCallProbe = time.Second

// Sweep has the node delete garbage. It has no deadline, but fails if the node goes silent.
func (m *Member) Sweep(ctx context.Context, request *blockwire.SweepRequest) (*blockwire.SweepReply, error) {
	return long(ctx, m, blockwire.Sweep, request)
}

// Compact has the node free the space of deleted blocks. Like Sweep, it has no deadline.
func (m *Member) Compact(ctx context.Context) error {
	_, err := long(ctx, m, blockwire.Compact, &blockwire.Empty{})
	return err
}

// List asks for a page of the blocks that another node should hold. The reply has not been checked.
func (m *Member) List(ctx context.Context, request *blockwire.ListRequest) (*blockwire.ListReply, error) {
	return read(ctx, m, blockwire.List, request, func() {})
}

// Check has the node verify its copies. With an error, it returns the answers for the first names.
// It reports whether the node gave them all under the given version of the cluster.
func (m *Member) Check(ctx context.Context, p partition.ID, names []block.Name, version int64) (answers []blockwire.Presence, agreed bool, err error) {
	answers, agreed = make([]blockwire.Presence, 0, len(names)), true
	for len(names) > 0 {
		asked := names[:min(len(names), blockwire.BatchBlocks)]
		reply, err := read(ctx, m, blockwire.Check, blockwire.AskFor(p, asked), func() {})
		if err != nil {
			return answers, agreed, err
		}
		if len(reply.Presence) == 0 || len(reply.Presence) > len(asked) {
			return answers, agreed, fmt.Errorf("node %s: it sent %d answers for %d blocks", m.Name, len(reply.Presence), len(asked))
		}
		answers, names = append(answers, reply.Presence...), names[len(reply.Presence):]
		agreed = agreed && reply.Version == version
	}
	return answers, agreed, nil
}

// Doubt tells the node, in the background, that its copies look damaged.
// If the node is busy or down that is dropped, and its scrubber finds them.
func (m *Member) Doubt(p partition.ID, names []block.Name) {
	if !m.reads.window.TryAcquire(1) {
		return
	}
	tell := func() {
		defer m.reads.window.Release(1)
		ctx, cancel := context.WithTimeout(m.fleet.life, m.limits.silent)
		defer cancel()
		_, _ = blockwire.Doubt.Call(ctx, m.reads.peer, blockwire.AskFor(p, names))
	}
	if !m.fleet.background(tell) {
		m.reads.window.Release(1)
	}
}

// Ping returns nil if the node answers a probe.
func (m *Member) Ping(ctx context.Context) error {
	p := m.probe()
	select {
	case <-p.done:
		return p.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// long makes a call, which must be safe to repeat, that may take any time while probes are answered.
func long[Req, Reply any](ctx context.Context, m *Member, method rpc.Method[Req, Reply], request *Req) (*Reply, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	watched := make(chan struct{})
	defer func() { cancel(nil); <-watched }()
	go func() {
		defer close(watched)
		for pace.Sleep(ctx, longCallProbe) {
			if err := m.Ping(ctx); err != nil {
				cancel(err)
			}
		}
	}()
	reply, err := method.Call(ctx, m.reads.peer, request)
	if disconnected(err) && pace.Sleep(ctx, redialPause) {
		reply, err = method.Call(ctx, m.reads.peer, request)
	}
	if err == nil {
		return reply, nil
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return nil, fmt.Errorf("node %s: %w", m.Name, err)
}
