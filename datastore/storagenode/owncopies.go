package storagenode

import (
	"context"
	"slices"
	"sync"

	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// ownCopies knows whether the region has blocks with their own number of copies. Those may have spares where
// other blocks have none. Until there is one, such a region watches no neighbour and looks for no surplus.
type ownCopies struct {
	mu  sync.Mutex
	met chan struct{} // closed once that is on the disk
}

func (o *ownCopies) exist() bool {
	select {
	case <-o.met:
		return true
	default:
		return false
	}
}

func (o *ownCopies) open(store *disk.Store) error {
	o.met = make(chan struct{})
	met, err := store.HasOwnCopies()
	if met {
		close(o.met)
	}
	return err
}

func (n *Node) noteOwnCopies() error {
	n.own.mu.Lock()
	defer n.own.mu.Unlock()
	if n.own.exist() {
		return nil
	}
	err := n.store.SetOwnCopies()
	if err == nil {
		close(n.own.met)
	}
	return err
}

// keep stores blocks.
func (n *Node) keep(p partition.ID, blocks []disk.Stored, duty disk.Duty) (receipt uint64, err error) {
	if !n.own.exist() && slices.ContainsFunc(blocks, func(b disk.Stored) bool { return b.Name.Class().Copies > 0 }) {
		if err := n.noteOwnCopies(); err != nil {
			return 0, err
		}
	}
	return n.store.Put(p, blocks, duty)
}

// hasSpares reports whether some nodes of the region may hold blocks that they are no home of.
func (n *Node) hasSpares() bool {
	own := n.term().Own
	return own.HasSpares() || len(own.Members) > 1 && n.own.exist()
}

// withSpares returns work that waits until the region has spares.
func (n *Node) withSpares(work func(context.Context)) func(context.Context) {
	return func(ctx context.Context) {
		if n.hasSpares() || await(ctx, n.own.met) && n.hasSpares() {
			work(ctx)
		}
	}
}

// probe also alerts a neighbour, who may have to stand in for another without holding any such block yet.
func (n *Node) probe(ctx context.Context, m *fleet.Member) error {
	err := m.Ping(ctx)
	if err == nil && !n.term().Own.HasSpares() {
		_ = m.Alert(ctx) // the next probe tries again
	}
	return err
}

func (n *Node) alert(context.Context, *blockwire.Empty) (*blockwire.Empty, error) {
	return &blockwire.Empty{}, diskFailure(n.noteOwnCopies())
}
