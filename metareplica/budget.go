package metareplica

import (
	"cmp"
	"math"
	"sync"

	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// Every replica holds a partition whole, so its budget is the least that any of them offers. They tell each
// other their offers, which so reach nodes of any format version and need no entry in the log.

// An offer is repeated after this many rounds.
const offerRounds = 4

// offers are what the other replicas have said last. One that is down keeps its say while it is a member.
type offers struct {
	mu   sync.Mutex
	near map[config.NodeID]int64
	far  map[partition.ID]partition.Room
}

func (r *Replica) hearOffer(offer *metawire.Offer) {
	node, member := r.config.Cluster.Now().Node(config.NodeID(offer.Node))
	if !member || offer.Budget <= 0 {
		return
	}
	r.offers.mu.Lock()
	defer r.offers.mu.Unlock()
	if node.Region == r.config.Self.Region {
		r.offers.near[node.ID] = offer.Budget
	} else {
		r.offers.far[node.Region] = partition.Room{Used: offer.Used, Budget: offer.Budget}
	}
}

func (r *Replica) ownOffer() int64 { return cmp.Or(r.config.Budget, math.MaxInt64) }

// tellOffer has the leader speak for its region, which spares the others a connection to every node.
func (r *Replica) tellOffer() {
	self := r.config.Self
	r.gossip.neighbours.TellOwnRegion(&metawire.Gossip{Offer: &metawire.Offer{Node: int64(self.ID), Budget: r.ownOffer()}})
	if r.leads(self.Region) && r.hasLeader(partition.Global) {
		room := r.Room(self.Region)
		r.gossip.neighbours.TellOtherRegions(&metawire.Gossip{Offer: &metawire.Offer{Node: int64(self.ID), Budget: room.Budget, Used: room.Used}})
	}
}

// Room is exact for the replica's own partitions, and a few seconds old for the others.
func (r *Replica) Room(id partition.ID) partition.Room {
	room, cluster := partition.Room{Budget: r.ownOffer()}, r.config.Cluster.Now()
	own := id == partition.Global || id == r.config.Self.Region
	if own {
		r.mu.RLock()
		room.Used = r.machine.Partition(id).Footprint()
		r.mu.RUnlock()
	}
	r.offers.mu.Lock()
	defer r.offers.mu.Unlock()
	if !own {
		return cmp.Or(r.offers.far[id], partition.Room{Budget: math.MaxInt64})
	}
	for node, budget := range r.offers.near {
		if _, member := cluster.Node(node); member {
			room.Budget = min(room.Budget, budget)
		}
	}
	for region, far := range r.offers.far {
		if id == partition.Global && !cluster.HasLeft(region) {
			room.Budget = min(room.Budget, far.Budget)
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
