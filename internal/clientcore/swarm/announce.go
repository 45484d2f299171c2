package swarm

import (
	"context"
	"sync"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/clientcore/swarm/index"
	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const (
	newsInterval    = 200 * time.Millisecond
	renewalInterval = index.Lifetime / 3
	leaveWait       = 500 * time.Millisecond
)

// maintain tells the index what has arrived, and now and then all that is there.
func (s *Swarm) maintain() {
	for renewed := time.Now(); pace.Sleep(s.life, newsInterval); {
		all := time.Since(renewed) > renewalInterval
		if all {
			renewed = time.Now()
			s.peers.hangUpIdle()
		}
		s.announce(s.shares.due(all))
	}
}

// announce waits for no node. What is lost is made good by the next renewal.
func (s *Swarm) announce(due map[peerwire.Tag]share) {
	filling := map[config.NodeID]*peerwire.AnnounceRequest{}
	send := func(id config.NodeID) {
		request := filling[id]
		if node, member := s.options.Cluster.Now().Node(id); member {
			s.workers.Go(func() { _, _ = call(s.life, s.directory, node, peerwire.Announce, request) })
		}
		delete(filling, id)
	}
	for tag, offered := range due {
		held := s.options.Cache.Contains(offered.name)
		if !held {
			s.shares.forget(tag)
		}
		for _, region := range []partition.ID{s.options.Region, offered.home} {
			node, found := s.directory.keeper(region, tag)
			if !found {
				continue
			}
			if filling[node.ID] == nil {
				filling[node.ID] = &peerwire.AnnounceRequest{Mount: &s.self}
			}
			list := &filling[node.ID].Gone
			if held {
				list = &filling[node.ID].Held
			}
			if *list = append(*list, tag[:]...); len(*list) == peerwire.MaxTags*peerwire.TagSize {
				send(node.ID)
			}
		}
	}
	for id := range filling {
		send(id)
	}
}

// leave spares other mounts a try at an address that is dead.
func (s *Swarm) leave() {
	if s.self.Address == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), leaveWait)
	defer cancel()
	var telling sync.WaitGroup
	for _, node := range s.directory.contacted() {
		telling.Go(func() { s.leaveNode(ctx, node) })
	}
	telling.Wait()
}

func (s *Swarm) leaveNode(ctx context.Context, node config.Node) {
	_, _ = call(ctx, s.directory, node, peerwire.Announce, &peerwire.AnnounceRequest{Mount: &s.self, Leaving: true})
}
