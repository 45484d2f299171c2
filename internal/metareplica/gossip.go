package metareplica

import (
	"sync"

	"globalfs/internal/metarpc"
	"globalfs/internal/partition"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
)

// gossip passes on what clients report here to the other replicas of each partition. Any of them may
// be holding a reply for the client's acknowledgement, or leading the ring.
type gossip struct {
	near, far []*rpc.Peer // the other replicas of this region, and those of other regions

	mu     sync.Mutex
	unsent map[contactKey]*metawire.Report
}

func newGossip(c Config) *gossip {
	g := &gossip{unsent: map[contactKey]*metawire.Report{}}
	for _, node := range c.Cluster.Nodes() {
		if !node.Metadata || node.ID == c.Self.ID {
			continue
		}
		peer := rpc.NewPeer(node.AddressFor(c.Self.Region), c.Credentials.ClientTLS(node.Name))
		if node.Region == c.Self.Region {
			g.near = append(g.near, peer)
		} else {
			g.far = append(g.far, peer)
		}
	}
	return g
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
	g.send(reports)
}

func (g *gossip) send(reports []*metawire.Report) {
	var global []*metawire.Report
	for _, report := range reports {
		if partition.ID(report.Partition) == partition.Global {
			global = append(global, report)
		}
	}
	tell(g.near, reports)
	tell(g.far, global)
}

func tell(peers []*rpc.Peer, reports []*metawire.Report) {
	if len(reports) > 0 {
		for _, peer := range peers {
			metarpc.Gossip.Send(peer, &metawire.Gossip{Reports: reports})
		}
	}
}

func (g *gossip) close() {
	for _, peer := range append(g.near, g.far...) {
		peer.Close()
	}
}
