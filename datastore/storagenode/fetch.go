package storagenode

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// fetch stores good copies from other nodes, of the own region if it has any, under the listed stamps.
// It returns the nodes that may have one that it did not get, and fails only if this node can't go on.
func (n *Node) fetch(ctx context.Context, p partition.ID, wanted []disk.Listed) (silent []*fleet.Member, err error) {
	stamps := make(map[block.Name]uint64, len(wanted))
	for _, l := range wanted {
		stamps[l.Name] = l.Stamp
	}
	t := n.term()
	for _, l := range wanted {
		n.claims.take(p, l.Name, t.self.Name) // or a holder may send it meanwhile
	}
	for _, region := range t.Keepers(p) {
		for _, m := range region.Members {
			if m == t.self {
				continue
			}
			names := slices.Collect(maps.Keys(stamps))
			answered, err := n.fetchFrom(ctx, m, p, names, stamps)
			if err != nil {
				return nil, err
			} else if !answered {
				silent = append(silent, m)
			}
		}
	}
	if len(stamps) == 0 {
		return nil, nil
	}
	return silent, nil
}

// fetchFrom deletes from stamps the blocks that it has stored.
func (n *Node) fetchFrom(ctx context.Context, m *fleet.Member, p partition.ID, names []block.Name, stamps map[block.Name]uint64) (answered bool, err error) {
	for len(names) > 0 {
		if m.Suspect() {
			return false, ctx.Err()
		}
		reply, err := m.Get(ctx, blockwire.AskFor(p, names[:min(len(names), blockwire.BatchBlocks)]), func() {})
		if err != nil || len(reply.Copies) == 0 || len(reply.Copies) > len(names) {
			return false, ctx.Err()
		}
		var good []disk.Stored
		var wrong []block.Name
		for i, sent := range reply.Copies {
			b := block.Block{Name: names[i], Data: sent.Data}
			copy(b.Salt[:], sent.Salt)
			switch {
			case sent.Presence != blockwire.Presence_HELD:
			case b.Verify():
				good = append(good, disk.Stored{Block: b, Stamp: stamps[b.Name]})
				delete(stamps, b.Name)
			default:
				wrong = append(wrong, b.Name)
			}
		}
		if len(wrong) > 0 {
			m.Doubt(p, wrong)
		}
		if _, err := n.keep(p, good, disk.NoDuty); err != nil {
			return true, fmt.Errorf("store a fetched copy: %w", err)
		}
		n.repaired.Add(uint64(len(good)))
		if err := n.repairPace.spend(ctx, reply.SizeHint()+len(good)*minBlockCost, n.tuning.RepairRate); err != nil {
			return true, err
		}
		names = names[len(reply.Copies):]
	}
	return true, nil
}
