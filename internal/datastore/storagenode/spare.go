package storagenode

import (
	"context"
	"slices"
	"sync"
	"time"

	"globalfs/internal/block"
	"globalfs/internal/datastore/internal/fleet"
	"globalfs/internal/datastore/storagenode/internal/disk"
	"globalfs/internal/partition"
	"globalfs/internal/wire/blockwire"
)

// The pause after a walk for surplus copies is this many times as long as the walk.
const surplusRestFactor = 4

func (n *Node) regionHasSpares() bool { return len(n.fleet.Own.Members) > n.fleet.Own.Copies() }

// watchNeighbours has this node stand in for those that stay silent. Each node judges that by itself.
// Where two disagree, there is a copy too many, or one comes later.
func (n *Node) watchNeighbours(ctx context.Context) {
	neighbours := n.neighbours()
	silentSince := make([]time.Time, len(neighbours))
	for await(ctx, time.After(n.tuning.RetryPause)) {
		var probes sync.WaitGroup
		for i, m := range neighbours {
			probes.Go(func() {
				if m.Ping(ctx) == nil {
					silentSince[i] = time.Time{}
				} else if silentSince[i].IsZero() {
					silentSince[i] = time.Now()
				}
			})
		}
		probes.Wait()
		var dead []int64
		for i, m := range neighbours {
			if !silentSince[i].IsZero() && time.Since(silentSince[i]) >= n.tuning.DeadAfter {
				dead = append(dead, int64(m.ID))
			}
		}
		if ctx.Err() == nil && n.filler.setDead(dead) {
			n.log.Info("the nodes that spares stand in for have changed", "nodes", dead)
			n.filler.schedule(neighbours)
		}
	}
}

func (n *Node) homesOf(p partition.ID, name block.Name) (homes []*fleet.Member) {
	for _, i := range n.fleet.Own.Route(p, name).Homes() {
		homes = append(homes, n.fleet.Own.Members[i])
	}
	return homes
}

// noticeSurplus is told of blocks once they are stored.
func (n *Node) noticeSurplus(p partition.ID, count int, name func(int) block.Name) {
	for i := 0; i < count && n.regionHasSpares() && len(n.surplusMade) == 0; i++ {
		if !slices.Contains(n.homesOf(p, name(i)), n.self) {
			signal(n.surplusMade)
		}
	}
}

// shedSurplus deletes the copies that this node holds as a spare. It sleeps while there are none.
func (n *Node) shedSurplus(ctx context.Context) {
	for rest := n.tuning.RetryPause; await(ctx, time.After(rest)); {
		start, kept := time.Now(), false
		for _, p := range n.partitions() {
			left, err := n.shedPartition(ctx, p)
			if err != nil && ctx.Err() == nil {
				n.log.Warn("cannot give surplus copies up yet", "error", err)
			}
			kept = kept || left || err != nil
		}
		rest = max(n.tuning.RetryPause, surplusRestFactor*time.Since(start))
		if !kept && !await(ctx, n.surplusMade) {
			return
		}
	}
}

func (n *Node) shedPartition(ctx context.Context, p partition.ID) (kept bool, err error) {
	for from := new(block.Name); from != nil; {
		var page []disk.Listed
		if page, from, err = n.store.Page(p, *from, pageSize); err != nil {
			return true, err
		}
		surplus := slices.DeleteFunc(page, func(l disk.Listed) bool { return slices.Contains(n.homesOf(p, l.Name), n.self) })
		count := uint64(len(surplus))
		deleted, err := n.shed(ctx, p, surplus)
		if err == nil && from != nil {
			err = n.repairPace.spend(ctx, pageCost, n.tuning.RepairRate)
		}
		if err != nil {
			return true, err
		}
		kept = kept || deleted < count
	}
	return kept, nil
}

// shed deletes a copy only if every home has its stamp, and has just verified a copy of its own.
// A home never sheds, so the last copies can't go this way.
func (n *Node) shed(ctx context.Context, p partition.ID, surplus []disk.Listed) (deleted uint64, err error) {
	surplus = slices.DeleteFunc(surplus, func(l disk.Listed) bool {
		return slices.ContainsFunc(n.homesOf(p, l.Name), (*fleet.Member).Suspect)
	})
	for home, names := range n.byHome(p, surplus) {
		unverified, err := n.secureOn(ctx, home, p, names)
		if err != nil {
			return 0, err
		}
		surplus = slices.DeleteFunc(surplus, func(l disk.Listed) bool { return unverified[l.Name] })
	}
	if p == partition.Global && len(n.fleet.Others) > 0 {
		// What this node may owe other regions would lapse with its copy.
		for home, names := range n.byHome(p, surplus) {
			if err := n.deliver(ctx, home, p, names, blockwire.Duty_CLUSTER); err != nil {
				return 0, err
			}
		}
	}
	if deleted, _, err = n.store.Delete(surplus); deleted > 0 {
		signal(n.garbageMade)
	}
	return deleted, err
}

func (n *Node) byHome(p partition.ID, blocks []disk.Listed) map[*fleet.Member][]block.Name {
	names := map[*fleet.Member][]block.Name{}
	for _, l := range blocks {
		for _, home := range n.homesOf(p, l.Name) {
			names[home] = append(names[home], l.Name)
		}
	}
	return names
}

// secureOn gives a home the blocks that it lacks, and returns those that it then can't verify.
func (n *Node) secureOn(ctx context.Context, home *fleet.Member, p partition.ID, names []block.Name) (map[block.Name]bool, error) {
	unverified := map[block.Name]bool{}
	for some := range slices.Chunk(names, bytesPerCheck/block.MaxSize) {
		if err := n.deliver(ctx, home, p, some, blockwire.Duty_NONE); err != nil {
			return nil, err
		}
		answers, err := home.Check(ctx, p, some)
		if err != nil {
			return nil, err
		}
		for i, presence := range answers {
			unverified[some[i]] = presence != blockwire.Presence_HELD
		}
		if err := n.repairPace.spend(ctx, pageCost, n.tuning.RepairRate); err != nil {
			return nil, err
		}
	}
	return unverified, nil
}
