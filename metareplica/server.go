package metareplica

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore"
	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica/metarpc"
	"globalfs/multicast"
	"globalfs/partition"
)

// Server is a replica with its disk, its connections and the system's clock.
type Server struct {
	replica   *Replica
	rings     nodeRings
	peers     neighbours
	seeding   seeding
	blocks    *datastore.Client
	compactor *compactor
}

// Open restores a replica from its disk.
func Open(c Config) (_ *Server, err error) {
	s := &Server{peers: newNeighbours(c), blocks: datastore.NewClient(c.Cluster, c.Self.Region, c.Credentials)}
	s.replica = New(c, Surroundings{Clock: systemClock{}, Rings: &s.rings, Neighbours: s.peers, Blocks: s.blocks, Cramped: s.cramped})
	s.compactor = &compactor{Replica: s.replica, store: s.blocks}
	s.rings.Node, err = multicast.Open(multicast.Config{
		Cluster: c.Cluster, Self: c.Self, Birth: c.Birth, Dir: c.Dir, Credentials: c.Credentials, Machine: s.replica.StateMachine(), Log: c.Log,
	})
	if err != nil {
		s.disconnect()
		return nil, err
	}
	return s, nil
}

// Register adds the replica's calls to a server.
func (s *Server) Register(server *rpc.Server) {
	r := s.replica
	s.rings.Register(server)
	metarpc.Register.Handle(server, r.RegisterClient)
	metarpc.Submit.Handle(server, r.Submit)
	metarpc.Read.Handle(server, r.Read)
	metarpc.Follow.Handle(server, r.Follow)
	metarpc.Heartbeat.Handle(server, r.Heartbeat)
	metarpc.AwaitMove.Handle(server, r.AwaitMove)
	metarpc.OwnerKey.Handle(server, r.ownerKey)
	metarpc.ExpireGarbage.Handle(server, s.compactor.compactAndExpire)
	metarpc.Sweep.Handle(server, r.Sweep)
	metarpc.ListBlocks.Handle(server, r.listBlocks)
	metarpc.Describe.Handle(server, r.describe)
	roster.Change.Handle(server, r.ChangeMembers)
	roster.Seed.Handle(server, s.seed)
	metarpc.Drain.Handle(server, r.drain)
	metarpc.StepCut.Handle(server, r.stepCut)
	metarpc.ReadCut.Handle(server, r.readCut)
	metarpc.Gossip.Handle(server, func(_ context.Context, gossip *metawire.Gossip) { r.Hear(gossip) })
}

// Run runs the replica until ctx ends, or until its disk or its log fails it.
func (s *Server) Run(ctx context.Context) error {
	defer s.disconnect()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.rings.Run(ctx) })
	group.Go(func() error { s.replica.RunDuties(ctx); return nil })
	group.Go(func() error { s.replica.RunCollector(ctx); return nil })
	group.Go(func() error { s.compactor.run(ctx); return nil })
	group.Go(func() error { s.replica.closeAbandonedCuts(ctx); return nil })
	group.Go(func() error {
		select {
		case err := <-s.replica.failed:
			return err
		case <-ctx.Done():
			return nil
		}
	})
	return group.Wait()
}

// Status says how far the replica has got.
func (s *Server) Status() multicast.Status { return s.rings.Status() }

// Room says how much of its budget a partition takes.
func (s *Server) Room(id partition.ID) partition.Room { return s.replica.Room(id) }

// DiskHangs reports whether a write to a log is overdue.
func (s *Server) DiskHangs() bool { return s.rings.DiskHangs() }

// Format returns the format version that the replica has applied.
func (s *Server) Format() format.Version { return s.replica.Format() }

// ChangeMembers is the call of that name, for the replica's own node.
func (s *Server) ChangeMembers(ctx context.Context, change *rosterwire.Change) (*rosterwire.ChangeReply, error) {
	return s.replica.ChangeMembers(ctx, change)
}

func (s *Server) cramped() bool { return s.rings.Cramped() }

func (s *Server) disconnect() {
	s.blocks.Close()
	s.peers.Close()
	s.seeding.close()
}

type nodeRings struct{ *multicast.Node }

func (n *nodeRings) BarrierWithin(ctx context.Context, ring multicast.Ring, limit time.Duration) (multicast.Index, error) {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return n.Barrier(limited, ring)
}
