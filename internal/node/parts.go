package node

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"globalfs/datastore/storagenode"
	"globalfs/internal/admin/status"
	"globalfs/internal/cluster/config"
	"globalfs/internal/node/internal/nodedisk"
	"globalfs/metareplica"
	"globalfs/multicast"
	"globalfs/partition"
)

// recover opens the parts whose place in the cluster is known. A replica that is damaged is left to be rebuilt.
func (n *node) recover() error {
	state := n.record.now()
	if n.ticket = state.Ticket; state.Node == 0 {
		return nil
	}
	if err := n.checkStanding(); errors.Is(err, errRemoved) {
		return fmt.Errorf("%w; to add it again, empty %s first", err, n.Self.Dir)
	} else if err != nil && !errors.Is(err, errSuperseded) {
		return err
	}
	if err := n.openStore(); err != nil || !n.Self.Metadata || !state.Established {
		return err
	}
	self, err := n.self(), errSuperseded
	if self.Incarnation == int64(state.Incarnation) {
		err = n.openReplica(self, nil)
	}
	if errors.Is(err, multicast.ErrDamaged) || errors.Is(err, errSuperseded) {
		n.Log.Error("the metadata on this disk can't be used, and will be rebuilt from the other nodes", "error", err)
		n.ticket = newTicket()
		return nil
	}
	return err
}

// self returns the node as the roster has it.
func (n *node) self() config.Node {
	self, _ := n.record.live.Now().Node(config.NodeID(n.record.now().Node))
	return self
}

func (n *node) region() partition.ID { return n.self().Region }

func (n *node) openStore() error {
	if !n.Self.Blocks || n.store.Load() != nil {
		return nil
	}
	store, err := storagenode.Open(storagenode.Config{
		Cluster: n.record.live, Self: n.self(), Dir: filepath.Join(n.Self.Dir, "blocks"), Credentials: n.credentials, Log: n.Log,
		Reserved: func() uint64 { return multicast.CheckpointRoom(nodedisk.MetadataDir(n.Self)) },
	})
	if err == nil {
		store.LimitTo(uint64(n.Self.Capacity))
		store.Register(n.server)
		n.store.Store(store)
	}
	return err
}

func (n *node) openReplica(self config.Node, birth *multicast.Birth) error {
	replica, err := metareplica.Open(metareplica.Config{
		Cluster: n.record.live, Self: self, Birth: birth, Dir: nodedisk.MetadataDir(n.Self), Credentials: n.credentials, Secret: n.secret,
		Adopt: n.record.adopt, Budget: n.metadataBudget(), Log: n.Log,
	})
	if err == nil {
		n.unstarted = replica
	}
	return err
}

// runParts runs each part from the time that it has its place in the cluster.
func (n *node) runParts(ctx context.Context, start func(func(context.Context) error)) error {
	if n.record.now().Node == 0 {
		if err := n.until(ctx, n.findPlace); err != nil {
			return err
		}
		if err := errors.Join(n.checkRoles(), n.checkStanding()); err != nil {
			return err
		}
		if err := n.openStore(); err != nil {
			return err
		}
	}
	if store := n.store.Load(); store != nil {
		start(store.Run)
	}
	if !n.Self.Metadata {
		n.server.Complete()
		start(n.watchStanding)
		return n.followRoster(ctx)
	}
	if n.unstarted == nil {
		for _, step := range []func(context.Context) error{n.gainAdmission, n.beginReplica} {
			if err := n.until(ctx, step); err != nil {
				return err
			}
		}
		if err := n.establish(n.self()); err != nil {
			return err
		}
	}
	n.startReplica(start)
	start(n.watchStanding)
	return n.seekRoster(ctx)
}

func (n *node) startReplica(start func(func(context.Context) error)) {
	replica := n.unstarted
	replica.Register(n.server)
	status.Census.Handle(n.server, replica.Census)
	n.server.Complete()
	n.replica.Store(replica)
	start(n.sendHome)
	start(n.logFounding)
	start(func(ctx context.Context) error {
		err := replica.Run(ctx)
		if errors.Is(err, multicast.ErrDamaged) {
			return errors.Join(fmt.Errorf("%w; start the node again, and it is rebuilt from the others", err), n.record.disown(newTicket()))
		}
		return err
	})
}
