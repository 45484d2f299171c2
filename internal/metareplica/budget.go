package metareplica

import (
	"cmp"
	"math"
	"sync"

	"globalfs/internal/config"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

// Every replica holds a partition whole, so its budget is the least that any of them offers. They tell each
// other their offers, which so reach nodes of any format version and need no entry in the log.

// An offer is repeated after this many rounds.
const offerRounds = 4

// offers are what the other replicas have said last. One that is down keeps its say while it is a member.
type offers struct {
	mu      sync.Mutex
	budgets map[config.NodeID]int64
	used    map[partition.ID]int64
}

func (r *Replica) hearOffer(offer *metawire.Offer) {
	node, member := r.config.Cluster.Now().Node(config.NodeID(offer.Node))
	if !member || offer.Budget <= 0 {
		return
	}
	r.offers.mu.Lock()
	defer r.offers.mu.Unlock()
	r.offers.budgets[node.ID], r.offers.used[node.Region] = offer.Budget, offer.Used
}

func (r *Replica) ownOffer() int64 { return cmp.Or(r.config.Budget, math.MaxInt64) }

func (r *Replica) tellOffer() {
	own := r.Room(r.config.Self.Region)
	gossip := &metawire.Gossip{Offer: &metawire.Offer{Node: int64(r.config.Self.ID), Budget: r.ownOffer(), Used: own.Used}}
	r.gossip.neighbours.TellOwnRegion(gossip)
	r.gossip.neighbours.TellOtherRegions(gossip)
}

// Room is exact for the replica's own partitions, and a few seconds old for the others.
func (r *Replica) Room(id partition.ID) partition.Room {
	room := partition.Room{Budget: math.MaxInt64}
	own := id == partition.Global || id == r.config.Self.Region
	if own {
		r.mu.RLock()
		room = partition.Room{Used: r.machine.Partition(id).Footprint(), Budget: r.ownOffer()}
		r.mu.RUnlock()
	}
	r.offers.mu.Lock()
	defer r.offers.mu.Unlock()
	if !own {
		room.Used = r.offers.used[id]
	}
	for _, region := range r.config.Cluster.Now().Regions {
		for _, node := range region.Nodes {
			if budget, heard := r.offers.budgets[node.ID]; heard && (id == partition.Global || id == region.ID) {
				room.Budget = min(room.Budget, budget)
			}
		}
	}
	return room
}

// fullPartitions returns those that are over their budgets.
func (r *Replica) fullPartitions() (full []int16) {
	if r.Room(partition.Global).Level() == partition.Full {
		full = append(full, int16(partition.Global))
	}
	for _, region := range r.config.Cluster.Now().Regions {
		if r.Room(region.ID).Level() == partition.Full {
			full = append(full, int16(region.ID))
		}
	}
	return full
}

// tendRoom is part of each round. It logs when a partition has come to another level.
func (d *duties) tendRoom() {
	changed := false
	for _, id := range []partition.ID{partition.Global, d.config.Self.Region} {
		room := d.Room(id)
		if level := room.Level(); level != d.levels[id] {
			d.levels[id], changed = level, true
			d.config.Log.Warn("a partition's metadata is "+level.String(),
				"partition", d.config.Cluster.Now().PartitionName(id), "bytes", room.Used, "budget", room.Budget)
		}
	}
	if changed || d.round%offerRounds == 1 {
		d.tellOffer()
	}
}
