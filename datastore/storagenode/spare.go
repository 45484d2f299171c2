package storagenode

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// The pause after a walk for surplus copies is this many times as long as the walk.
const surplusRestFactor = 4

// watchNeighbours has this node stand in for those that stay silent. Each node judges that by itself.
// Where two disagree, there is a copy too many, or one comes later.
func (n *Node) watchNeighbours(ctx context.Context) {
	neighbours := n.term().neighbours()
	for await(ctx, time.After(n.tuning.RetryPause)) {
		var probes sync.WaitGroup
		failures := make([]error, len(neighbours))
		for i, m := range neighbours {
			probes.Go(func() { failures[i] = n.probe(ctx, m) })
		}
		if probes.Wait(); ctx.Err() != nil {
			return
		}
		var dead []int64
		silentSince := map[config.NodeID]time.Time{}
		for i, m := range neighbours {
			if failures[i] == nil || n.term().Own.Drains(m) {
				continue
			}
			if silentSince[m.ID] = cmp.Or(n.filler.silentSince[m.ID], time.Now()); time.Since(silentSince[m.ID]) >= n.tuning.DeadAfter {
				dead = append(dead, int64(m.ID))
			}
		}
		if n.filler.silentSince = silentSince; n.filler.setDead(dead) {
			n.log.Info("the nodes that spares stand in for have changed", "nodes", dead)
			n.filler.schedule(neighbours, false)
		}
	}
}

// noticeSurplus is told of blocks once they are stored.
func (n *Node) noticeSurplus(p partition.ID, count int, name func(int) block.Name) {
	t := n.term()
	for i := 0; i < count && n.hasSpares() && len(n.surplusMade) == 0; i++ {
		if !slices.Contains(t.homesOf(p, name(i)), t.self) {
			signal(n.surplusMade)
		}
	}
}

// shedSurplus deletes the copies that this node is no home of. It sleeps while there are none.
func (n *Node) shedSurplus(ctx context.Context) {
	t, pause := n.term(), n.tuning.RetryPause
	if t.moved {
		pause = minRetryPause
	}
	for rest := pause; await(ctx, time.After(rest)); {
		start, kept := time.Now(), false
		for _, p := range n.partitions() {
			left, err := n.shedPartition(ctx, p)
			if err != nil && ctx.Err() == nil && !errors.Is(err, errExpected) && !errors.Is(err, errOtherTerm) {
				n.log.Warn("cannot give surplus copies up yet", "error", err)
			}
			kept = kept || left || err != nil
		}
		pause = min(2*pause, n.tuning.RetryPause)
		if rest = max(pause, t.restAfter(time.Since(start), n.tuning)); kept {
			continue
		}
		if t.shed.Store(true); !await(ctx, n.surplusMade) {
			return
		}
	}
}

// restAfter returns no rest while a change of members waits for the walks. The repair rate still bounds them.
func (t *term) restAfter(walk time.Duration, tuning Tuning) time.Duration {
	if t.moved && !t.shed.Load() {
		return 0
	}
	return min(surplusRestFactor*walk, tuning.ScrubRest)
}

func (n *Node) shedPartition(ctx context.Context, p partition.ID) (kept bool, err error) {
	t := n.term()
	for from := new(block.Name); from != nil; {
		var page []disk.Listed
		if page, from, err = n.store.Page(p, *from, pageSize); err != nil {
			return true, err
		}
		surplus := slices.DeleteFunc(page, func(l disk.Listed) bool { return slices.Contains(t.homesOf(p, l.Name), t.self) })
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
// A home never sheds, and must answer in the same term, so two nodes can't each rely on the other.
func (n *Node) shed(ctx context.Context, p partition.ID, surplus []disk.Listed) (deleted uint64, err error) {
	surplus = slices.DeleteFunc(surplus, func(l disk.Listed) bool {
		return slices.ContainsFunc(n.term().homesOf(p, l.Name), (*fleet.Member).Suspect)
	})
	for home, blocks := range n.byHome(p, surplus) {
		unverified, err := n.secureOn(ctx, home, p, blocks)
		if err != nil {
			return 0, err
		}
		surplus = slices.DeleteFunc(surplus, func(l disk.Listed) bool { return unverified[l.Name] })
	}
	if p == partition.Global && len(n.term().Others) > 0 {
		// What this node may owe other regions would lapse with its copy.
		for home, blocks := range n.byHome(p, surplus) {
			if err := n.deliver(ctx, home, p, namesOf(blocks), blockwire.Duty_CLUSTER); err != nil {
				return 0, err
			}
		}
	}
	if deleted, _, err = n.store.Delete(surplus); deleted > 0 {
		signal(n.garbageMade)
	}
	return deleted, err
}

func (n *Node) byHome(p partition.ID, blocks []disk.Listed) map[*fleet.Member][]disk.Listed {
	grouped := map[*fleet.Member][]disk.Listed{}
	for _, l := range blocks {
		for _, home := range n.term().homesOf(p, l.Name) {
			grouped[home] = append(grouped[home], l)
		}
	}
	return grouped
}

func namesOf(blocks []disk.Listed) []block.Name {
	names := make([]block.Name, len(blocks))
	for i, l := range blocks {
		names[i] = l.Name
	}
	return names
}

// secureOn gives a home the blocks that it lacks, and returns those that it then can't verify.
func (n *Node) secureOn(ctx context.Context, home *fleet.Member, p partition.ID, blocks []disk.Listed) (map[block.Name]bool, error) {
	unverified := map[block.Name]bool{}
	for len(blocks) > 0 {
		var some []block.Name
		cost := 0
		for ; len(blocks) > 0 && cost < bytesPerCheck; blocks = blocks[1:] {
			some, cost = append(some, blocks[0].Name), cost+max(blocks[0].Size, minBlockCost)
		}
		// A new home fetches too. What is still on its way stays unverified, and must not hold up the rest.
		if err := n.deliver(ctx, home, p, some, blockwire.Duty_NONE); err != nil && !errors.Is(err, errExpected) {
			return nil, err
		}
		answers, agreed, err := home.Check(ctx, p, some, n.term().Version)
		if err != nil {
			return nil, err
		} else if !agreed {
			return nil, errOtherTerm
		}
		for i, presence := range answers {
			unverified[some[i]] = presence != blockwire.Presence_HELD
		}
		// Each home reads them, so each disk does so at the repair rate.
		if err := n.repairPace.spend(ctx, cost/n.term().Own.Copies(), n.tuning.RepairRate); err != nil {
			return nil, err
		}
	}
	return unverified, nil
}
