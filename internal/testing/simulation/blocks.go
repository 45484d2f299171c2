package simulation

import (
	"encoding/binary"
	"slices"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/partition"
)

// blockStore stands for all of a region's storage nodes. It keeps what it has acknowledged.
type blockStore struct {
	*endpoint
	world  *world
	stamps map[blockKey]int64
}

type blockKey struct {
	partition partition.ID
	mark      datastore.Mark
}

func blockName(number int) (name block.Name) {
	binary.BigEndian.PutUint64(name[:], uint64(number))
	return name
}

func (w *world) newBlockStore(region partition.ID) *blockStore {
	return &blockStore{w.newEndpoint(region), w, map[blockKey]int64{}}
}

func (s *blockStore) sweep(id partition.ID, before int64, live []datastore.Mark) {
	for key, stamp := range s.stamps {
		if _, isLive := slices.BinarySearch(live, key.mark); key.partition == id && stamp < before && !isLive {
			delete(s.stamps, key)
			s.world.reach(swept)
		}
	}
	s.world.note("region %d sweeps partition %d before epoch %d", s.region, id, before)
	s.world.observer.checkBlocks(s.world.observer.latest(id))
}

// keepers returns the regions that are sent a partition's blocks, and how many of them must have each.
func (w *world) keepers(id partition.ID) (regions []*region, enough int) {
	switch {
	case id != partition.Global:
		return w.regions[id-1 : id], 1
	case len(w.regions) < 3:
		return w.regions, 1
	}
	return w.regions, 2
}

// restamp is put for a block that is there already. It reports false if a region lacks it before enough have it.
func (w *world) restamp(from *endpoint, id partition.ID, stamp int64, name block.Name) bool {
	regions, enough := w.keepers(id)
	key, stamped, lacking := blockKey{id, datastore.MarkOf(name)}, map[partition.ID]bool{}, false
	for done := false; !done; done = w.Wait(w.Now()+time.Second, func() bool { return len(stamped) >= enough || lacking }) {
		for _, r := range regions {
			w.send(from, r.blocks.endpoint, func() {
				old, has := r.blocks.stamps[key]
				if !has {
					w.send(r.blocks.endpoint, from, func() { lacking = true })
					return
				}
				r.blocks.stamps[key] = max(old, stamp)
				w.send(r.blocks.endpoint, from, func() { stamped[r.id] = true })
			})
		}
	}
	if len(stamped) < enough {
		w.reach(sliceCollected)
	}
	return len(stamped) >= enough
}

// put returns when enough regions have the blocks.
func (w *world) put(from *endpoint, id partition.ID, stamp int64, names []block.Name) {
	regions, enough := w.keepers(id)
	stored := map[partition.ID]bool{}
	for done := len(names) == 0; !done; done = w.Wait(w.Now()+time.Second, func() bool { return len(stored) >= enough }) {
		for _, r := range regions {
			w.send(from, r.blocks.endpoint, func() {
				for _, name := range names {
					key := blockKey{id, datastore.MarkOf(name)}
					r.blocks.stamps[key] = max(r.blocks.stamps[key], stamp)
				}
				w.send(r.blocks.endpoint, from, func() { stored[r.id] = true })
			})
		}
	}
}
