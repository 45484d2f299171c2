package core

import (
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/partition"
)

// A leader relays while less than this is relayed and not delivered, so that a region that catches up
// still has room for its own proposals.
const maxRelayingBytes = 2 << 20

// RelayReport is what a replica knows of the relay. It rides on every batch, and so costs no message.
type RelayReport struct {
	Relayed    Index // the last global entry that its region has committed to its own log
	Everywhere Index // the last that every region has
	Available  Index // the last that it could relay; 0 while it hears no global leader
}

type relay struct {
	region partition.ID

	// A regional leader's own. Within a term nothing that it appends is lost, so it relays each entry once.
	term     uint64
	next     Index
	relaying int

	relayed    map[partition.ID]Index // by region
	everywhere Index
	available  map[uint64]Index // by replica of this region
}

func newRelay(layout Layout, self uint64) relay {
	r := relay{region: layout.regionOf(self), available: map[uint64]Index{}}
	r.setRegions(layout)
	return r
}

// setRegions keeps the global log for a new region from now on. It starts from a state that is no older.
func (r *relay) setRegions(layout Layout) {
	relayed := map[partition.ID]Index{}
	for _, region := range layout.Regions {
		relayed[region] = r.relayed[region]
	}
	r.relayed = relayed
	clear(r.available)
}

func (r *relay) hear(from uint64, region partition.ID, report RelayReport) {
	r.relayed[region] = max(r.relayed[region], report.Relayed)
	r.everywhere = max(r.everywhere, report.Everywhere)
	if region == r.region {
		r.available[from] = report.Available
	}
}

func (r *relay) delivered(entry *raftpb.Entry) {
	r.relaying = max(r.relaying-weight(entry.GetData()), 0)
}

func (r *Replica) relayReport() RelayReport {
	report := RelayReport{Relayed: r.merged.Global, Everywhere: r.relay.everywhere}
	if global := r.rings[Global]; global.leader != 0 {
		report.Available = Index(global.applied)
	}
	return report
}

// relayedEverywhere returns the last global entry that no region needs any more.
func (r *Replica) relayedEverywhere() Index {
	least := r.applied // what is only merged may add a region
	for region, relayed := range r.relay.relayed {
		if region != r.relay.region {
			least = min(least, relayed)
		}
	}
	r.relay.everywhere = max(r.relay.everywhere, least)
	return r.relay.everywhere
}

// relayNext has a regional leader propose committed global entries, and reports whether it did.
func (r *Replica) relayNext() bool {
	regional, global, relay := r.rings[Regional], r.rings[Global], &r.relay
	// Only once it has merged an entry of its own term does it know what earlier leaders relayed.
	if !regional.leads() || r.mergedTerm != regional.state.Term {
		return false
	}
	if relay.term != regional.state.Term {
		relay.term, relay.next, relay.relaying = regional.state.Term, r.merged.Global+1, 0
	}
	if uint64(relay.next) > global.applied || relay.relaying >= maxRelayingBytes {
		return false
	}
	entries, err := global.log.Entries(uint64(relay.next), global.applied+1, maxAppendBytes)
	if err != nil {
		return false // a later leader has relayed them, and this one is about to hear of it
	}
	for _, entry := range entries {
		data := relayedEntry(entry)
		regional.proposals.add(data)
		relay.next, relay.relaying = relay.next+1, relay.relaying+weight(data)
	}
	return true
}
