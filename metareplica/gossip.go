package metareplica

import (
	"sync"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A message of several reports stays well within what can be decoded.
const maxGossipElements = 1 << 17

// gossip passes on what clients report here to the other replicas of each partition. Any of them may
// be holding a reply for the client's acknowledgement, or leading the ring.
type gossip struct {
	neighbours Neighbours

	mu     sync.Mutex
	unsent map[contactKey]*metawire.Report
}

func newGossip(neighbours Neighbours) *gossip {
	return &gossip{neighbours: neighbours, unsent: map[contactKey]*metawire.Report{}}
}

func (g *gossip) pass(report *metawire.Report, urgent bool) {
	key := contactKey{partition.ID(report.Partition), report.Client}
	g.mu.Lock()
	g.unsent[key] = report
	g.mu.Unlock()
	if urgent {
		g.send([]*metawire.Report{report})
	}
}

// flush sends each client's latest report, also one that was sent as urgent and may have been lost.
func (g *gossip) flush() {
	var reports []*metawire.Report
	g.mu.Lock()
	for _, report := range g.unsent {
		reports = append(reports, report)
	}
	clear(g.unsent)
	g.mu.Unlock()
	for len(reports) > 0 {
		count, elements := 1, len(reports[0].Open)
		for ; count < len(reports) && elements+len(reports[count].Open) < maxGossipElements; count++ {
			elements += 1 + len(reports[count].Open)
		}
		g.send(reports[:count])
		reports = reports[count:]
	}
}

func (g *gossip) send(reports []*metawire.Report) {
	var global []*metawire.Report
	for _, report := range reports {
		if partition.ID(report.Partition) == partition.Global {
			global = append(global, report)
		}
	}
	if len(reports) > 0 {
		g.neighbours.TellOwnRegion(&metawire.Gossip{Reports: reports})
	}
	if len(global) > 0 {
		g.neighbours.TellOtherRegions(&metawire.Gossip{Reports: global})
	}
}

// Hear takes another replica's gossip.
func (r *Replica) Hear(gossip *metawire.Gossip) {
	r.contacts.hear(gossip.Reports...)
	if gossip.Offer != nil {
		r.hearOffer(gossip.Offer)
	}
}
