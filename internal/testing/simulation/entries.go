package simulation

import (
	"encoding/json"
	"slices"

	"globalfs/datastore"
	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

// apply runs an entry on a twin, and notes what came of it. A global entry is news in the first region to get it.
func (o *observer) apply(t *twin, p *state.Partition, entry *metawire.LogEntry, isNews bool) {
	if isNews {
		o.count(t, p, entry.Action)
	}
	outcome := p.Apply(entry)
	if isNews && o.log != nil {
		o.note("partition %d, entry %d: %s: %v %s", p.ID(), p.Index(), describe(entry.Action), outcome.Fate, describe(outcome.Replies))
	}
	if batch := entry.Action.Batch; batch != nil && isNews {
		for _, command := range batch.Commands {
			if write := command.Op.WriteExtents; write != nil {
				o.noteAppends(p, write.Ino)
			}
		}
	}
	for _, change := range outcome.Changes {
		switch changed := t.Partition(partition.ID(change.Partition)); {
		case !isNews && changed == p:
		case change.What&metawire.Moved != 0:
			o.noteMove(changed, change.Ino)
		case change.What&metawire.ChangedData != 0:
			o.noteAppends(changed, change.Ino)
		}
	}
}

func (o *observer) count(t *twin, p *state.Partition, action *metawire.Action) {
	switch {
	case action.Batch != nil:
		if c := p.Client(action.Batch.Client); c != nil && c.Registration == action.Batch.Registration && action.Batch.FirstSequence < c.NextSequence {
			o.reach(repeated)
		}
	case action.Liveness != nil && !action.Liveness.Live:
		o.reach(lapsed)
		o.lapsed[membership{p.ID(), action.Liveness.Client}] = true
	case action.StartEpoch != nil && action.StartEpoch.Epoch == p.Epoch()+1:
		o.reach(epochStarted)
	case action.Reap != nil:
		count, _ := p.Reapable(action.Reap)
		o.reached[reaped] += count
	case action.AbortMove != nil:
		if _, undecided := t.Undecided()[action.AbortMove.Move]; undecided {
			o.reach(moveAborted)
		}
	}
}

func (o *observer) noteAppends(p *state.Partition, ino namespace.Ino) {
	var appends []history.AppendID
	for extent := range p.ExtentsFrom(ino, 0) {
		appends = append(appends, appendOf(extent.BlockOffset))
		o.checkBlock(p, ino, extent)
	}
	if file := o.file(ino); len(appends) > len(file.Appends) {
		if !slices.Equal(appends[:len(file.Appends)], file.Appends) {
			o.fail(history.Durability, "file %d had %v, and now has %v", ino, file.Appends, appends)
		}
		file.Appends = appends
	}
}

func (o *observer) noteMove(p *state.Partition, ino namespace.Ino) {
	if inode := p.Inode(ino); inode != nil && inode.Nlink == 0 {
		o.file(ino).Left = append(o.file(ino).Left, p.ID())
	}
	o.noteAppends(p, ino)
}

func (o *observer) checkBlocks(p *state.Partition) {
	extents := p.Extents()
	for ino, extent := range extents.All() {
		o.checkBlock(p, ino, extent)
	}
}

func (o *observer) checkBlock(p *state.Partition, ino namespace.Ino, extent namespace.Extent) {
	key := blockKey{p.ID(), datastore.MarkOf(extent.Block)}
	regions, missing := o.keepers(p.ID())
	for _, r := range regions {
		if _, has := r.blocks.stamps[key]; has {
			missing--
		}
	}
	if missing > 0 {
		o.fail(liveBlocks, "file %d in partition %d refers to block %d, which too few regions have", ino, p.ID(), key.mark)
	}
}

func (w *world) file(ino namespace.Ino) *history.File {
	id := history.FileID(ino)
	if w.history.Files[id] == nil {
		w.history.Files[id] = &history.File{}
	}
	return w.history.Files[id]
}

func describe(value any) []byte { return must(json.Marshal(value)) }

// life is a time in which a client has been live in a partition without a break.
type life struct {
	live                 bool
	registration, lapses int64
}

func (o *observer) lifeOf(id partition.ID, client metawire.ClientID) life {
	if c := o.latest(id).Client(client); c != nil {
		return life{c.Live, c.Registration, c.Lapses}
	}
	return life{}
}

type membership struct {
	partition partition.ID
	client    metawire.ClientID
}
