package metareplica

import (
	"context"
	"time"

	"globalfs/datastore"
	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/metawire"
	"globalfs/multicast"
	"globalfs/partition"
)

// Surroundings are all that a replica uses outside of itself.
type Surroundings struct {
	Clock      Clock
	Rings      Rings
	Neighbours Neighbours
	Blocks     Blocks
	// Cramped reports whether the disk is so full that the state must not grow. It may be nil.
	Cramped func() bool
}

// Clock tells the time, and waits.
type Clock interface {
	Now() time.Time
	// Wait reports whether event was closed before the deadline and before ctx ended. A nil event never is.
	Wait(ctx context.Context, event <-chan struct{}, deadline time.Time) bool
}

// Rings are a replica's two rings, as a multicast.Node gives them.
type Rings interface {
	Propose(multicast.Ring, []byte) error
	Leader(multicast.Ring) (id config.NodeID, term uint64)
	DiskIsLate() bool
	BarrierWithin(context.Context, multicast.Ring, time.Duration) (multicast.Index, error)
}

// Neighbours are the other replicas. Telling them does not wait, and may be lost.
type Neighbours interface {
	TellOwnRegion(*metawire.Gossip)
	TellOtherRegions(*metawire.Gossip)
}

// Blocks are the region's blocks, as a datastore.Client gives them.
type Blocks interface {
	Sweep(ctx context.Context, p partition.ID, before datastore.Epoch, live []datastore.Mark, compact bool) (datastore.Swept, error)
}

type systemClock struct{}

func (systemClock) Now() time.Time { return time.Now() }

func (systemClock) Wait(ctx context.Context, event <-chan struct{}, deadline time.Time) bool {
	timer := time.NewTimer(time.Until(deadline))
	defer timer.Stop()
	select {
	case <-event:
		return true
	case <-timer.C:
	case <-ctx.Done():
	}
	return false
}
