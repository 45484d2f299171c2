package clientcore

import (
	"context"
	"sync"
	"sync/atomic"

	"globalfs/internal/base/broadcast"
	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// eventually serves the calls under .EventualConsistency. It lies over the rest of the client, and has three sources:
// the journal's updates that wait, then the partition if it answers in time, and else the memory.
//
// Nothing that it returns is cacheable, so no kernel shows it on a path without the cue.
type eventually struct {
	client  *Client
	memory  *eventual.Memory
	journal *eventual.Journal

	wakeup            chan struct{}
	merging           atomic.Bool
	progressed        broadcast.Signal // a wave has ended
	stopMerger        context.CancelFunc
	merger            sync.WaitGroup
	finishing         sync.Once
	merged, conflicts atomic.Uint64

	// The client's mutex guards these.
	proxies    map[*File]bool
	writing    map[namespace.Ino]chan struct{}
	refreshing map[Ref]bool // true if it must be done again
}

func newEventually(c *Client) *eventually {
	e := &eventually{
		client: c, memory: eventual.NewMemory(c.options.MemoryBytes / 16), journal: c.cacheDir.journal, wakeup: make(chan struct{}, 1),
		proxies: map[*File]bool{}, writing: map[namespace.Ino]chan struct{}{}, refreshing: map[Ref]bool{},
	}
	if err := e.journal.Attach(c.options.Credentials.Fingerprint(), e.memory); err != nil {
		c.options.Log.Error("the journal is not used", "error", err)
	}
	return e
}

func (c *Client) eventual() *eventually { return c.global.eventual }

type belowJournalKey struct{}

// isEventual reports whether a call must go to the client's eventually.
func isEventual(ctx context.Context, refs ...Ref) bool {
	for _, ref := range refs {
		if eventual.IsLocal(ref.Ino) {
			return true
		}
	}
	return cue.From(ctx).Eventual && ctx.Value(belowJournalKey{}) == nil
}

// begin starts a call's time. In the context that it returns, the client's reads keep to that and pass the journal by.
func begin(ctx context.Context) (context.Context, context.CancelFunc) {
	cues := cue.From(ctx)
	cues.Eventual = true
	return bounded(context.WithValue(cue.With(ctx, cues), belowJournalKey{}, true))
}

// strictly returns a context in which calls are as without the cue, but for their deadline.
func strictly(ctx context.Context) context.Context {
	cues := cue.From(ctx)
	cues.Eventual, cues.MaxTime = false, 0
	return cue.With(ctx, cues)
}

// numbered returns a state of an inode under another of its numbers.
func numbered(attr Attr, ino namespace.Ino) Attr {
	if attr.Cacheable = false; attr.Inode != nil && attr.Ino != ino {
		attr.Inode = new(*attr.Inode)
		attr.Ino = ino
	}
	return attr
}

// updateNoted is updateInode, and keeps the memory up with it.
func (c *Client) updateNoted(ctx context.Context, at Ref, u *update) (Attr, error) {
	attr, err := c.updateInode(ctx, at, u)
	c.noteFar(at, u.op, attr, err)
	return attr, err
}

// noteFar keeps the memory of another region up with an update that the client has made there, with the cue or without.
func (c *Client) noteFar(in Ref, op *metawire.Op, result Attr, err error) {
	if result.Inode != nil {
		in = result.Ref()
	}
	if p := c.parts[in.Partition]; err == nil && p != nil && p.isFar() {
		c.eventual().note(op, result)
	}
}

func (e *eventually) note(op *metawire.Op, result Attr) {
	if result.Inode != nil && op.Remove == nil && op.Rename == nil && namespace.ExtraOf(result.Inode).Away == nil {
		e.memory.See(result.Inode, result.Partition)
	}
	switch names := eventual.NamesOf(op); {
	case op.Rename != nil:
		e.memory.SeeRename(names[0], names[1], op.Rename.Exchange)
	case op.Remove != nil:
		e.memory.SeeName(names[0], 0, true)
	case names != nil:
		e.memory.SeeName(names[0], result.Ino, true)
	}
}

// refreshLater has the memory learn where the bytes are that the client has written to another region.
func (e *eventually) refreshLater(ref Ref) {
	c := e.client
	c.mu.Lock()
	defer c.mu.Unlock()
	p := c.parts[ref.Partition]
	_, running := e.refreshing[ref]
	if !p.isFar() || !running && len(e.refreshing) >= maxCanvassing {
		return
	}
	if e.refreshing[ref] = true; running {
		return
	}
	c.spawn(func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		for e.refreshing[ref] {
			e.refreshing[ref] = false
			_, _ = p.fetch(c.life, &metawire.ReadRequest{Want: metawire.Want_EXTENTS, Ino: ref.Ino}) // it is only for the memory
		}
		delete(e.refreshing, ref)
	})
}

// JournalStats tell of the updates that were made under .EventualConsistency while their partition was out of reach.
type JournalStats struct {
	// Waiting are not merged yet, and take WaitingBytes. Refused are those of them that the cluster has turned down so far.
	Waiting      int   `json:"journal_updates_waiting"`
	WaitingBytes int64 `json:"journal_bytes_waiting"`
	Refused      int   `json:"journal_updates_refused"`
	// Merged and Conflicts count since the client began. The log names each conflict.
	Merged    uint64 `json:"journal_updates_merged"`
	Conflicts uint64 `json:"journal_conflicts"`
	// MemoryBytes is the metadata that is kept to answer from.
	MemoryBytes int64 `json:"remembered_metadata_bytes"`
}

// JournalStats returns the client's.
func (c *Client) JournalStats() JournalStats {
	e := c.eventual()
	var stats JournalStats
	stats.Waiting, stats.WaitingBytes, stats.Refused = e.journal.Waiting()
	stats.Merged, stats.Conflicts, stats.MemoryBytes = e.merged.Load(), e.conflicts.Load(), e.memory.Bytes()
	return stats
}
