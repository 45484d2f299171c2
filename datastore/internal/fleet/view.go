package fleet

import (
	"slices"
	"time"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/ring"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

// A put is acknowledged once its blocks are in this many datacenters, and regions, if the cluster allows.
const durableCopies = 2

// View is the storage nodes of one version of the cluster. It never changes.
type View struct {
	Version int64
	Regions []*Region // those that have storage nodes, the own one first
	Own     *Region   // nil if the own region has none
	Others  []*Region

	fleet *Fleet
}

// Region is the storage nodes of one region, and their ring.
type Region struct {
	ID      partition.ID
	Name    string
	Leaving bool
	Members []*Member // in the order of the ring's indexes
	// Quorum is the number of datacenters in which a put must be.
	Quorum int
	*ring.Ring

	establishedDatacenters, establishedNodes int // without those that are joining
}

// newView keeps the members of an older view, with their connections, where it can.
func (f *Fleet) newView(cluster *config.Cluster, old *View) *View {
	v := &View{Version: cluster.Version, fleet: f}
	for _, configured := range cluster.Regions {
		nodes := slices.DeleteFunc(slices.Clone(configured.Nodes), func(n config.Node) bool { return !n.Blocks })
		if len(nodes) == 0 {
			continue
		}
		region := &Region{
			ID: configured.ID, Name: configured.Name, Leaving: configured.Stage == config.Leaving, Ring: ring.New(nodes, cluster.Copies),
		}
		established := map[string]bool{} // a joining node may not even have been started
		for _, node := range nodes {
			m := old.Member(node.ID)
			if m == nil || m.address != node.AddressFor(f.from) || m.Name != node.Name || m.Datacenter != node.Datacenter {
				m = newMember(f, region.ID, node)
			}
			if region.Members = append(region.Members, m); node.Stage != config.Joining {
				established[node.Datacenter] = true
				region.establishedNodes++
			}
		}
		region.establishedDatacenters = len(established)
		region.Quorum = max(1, min(durableCopies, region.Copies(), len(established)))
		if region.ID == f.from {
			v.Own, v.Regions = region, slices.Insert(v.Regions, 0, region)
		} else {
			v.Others, v.Regions = append(v.Others, region), append(v.Regions, region)
		}
	}
	return v
}

// Region returns nil unless the region exists and has storage nodes.
func (v *View) Region(id partition.ID) *Region {
	for _, region := range v.Regions {
		if region.ID == id {
			return region
		}
	}
	return nil
}

// Keepers returns the regions that keep a partition's blocks, the own one first.
func (v *View) Keepers(p partition.ID) []*Region {
	if p == partition.Global {
		return v.Regions
	} else if home := v.Region(p); home != nil {
		return []*Region{home}
	}
	return nil
}

// Quorum returns the number of regions in which a put must be. A leaving one is never among them.
func (v *View) Quorum(p partition.ID) int {
	// Two regions can't survive the loss of either anyway, as one of them holds half of the global
	// ring's votes. Waiting for both would only stop the larger one when the smaller is cut off.
	if p != partition.Global || len(v.Regions) <= durableCopies {
		return 1
	}
	staying := 0
	for _, region := range v.Regions {
		if region.retains(p) {
			staying++
		}
	}
	return max(1, min(durableCopies, staying))
}

// Members returns the nodes of all regions.
func (v *View) Members() (all []*Member) {
	for _, region := range v.Regions {
		all = append(all, region.Members...)
	}
	return all
}

// Member returns nil unless the node is one of the view's.
func (v *View) Member(id config.NodeID) *Member {
	for _, region := range v.Regions {
		if m := region.Member(id); m != nil {
			return m
		}
	}
	return nil
}

// Departs reports whether a member is leaving, or its region is. It may be dead for good.
func (v *View) Departs(m *Member) bool {
	region := v.Region(m.Region)
	return region.Leaving || region.Drains(m)
}

// retains reports whether a copy in the region will outlast the changes that are under way.
// Its own partition has nowhere else to be.
func (r *Region) retains(p partition.ID) bool { return !r.Leaving || p != partition.Global }

// Drains reports whether a member of the region is giving all its blocks to the others.
func (r *Region) Drains(m *Member) bool { return !r.Places(slices.Index(r.Members, m)) }

// HasSpares reports whether some nodes are no home of a block with the usual number of copies.
func (r *Region) HasSpares() bool { return len(r.Members) > r.Copies() }

// Member returns nil unless the node is one of the region's.
func (r *Region) Member(id config.NodeID) *Member {
	for _, m := range r.Members {
		if m.ID == id {
			return m
		}
	}
	return nil
}

// LiveHome returns the first home of a block that is not known to be down, or else its first.
func (r *Region) LiveHome(p partition.ID, name block.Name) *Member {
	homes := r.Route(p, name).Homes()
	for _, i := range homes {
		if !r.Members[i].Suspect() {
			return r.Members[i]
		}
	}
	return r.Members[homes[0]]
}

// Distance returns the shortest round trip seen to the region, or 0 before the first.
func (r *Region) Distance() time.Duration {
	var least time.Duration
	for _, m := range r.Members {
		if d := time.Duration(m.roundTrip.Load()); d > 0 && (least == 0 || d < least) {
			least = d
		}
	}
	return least
}
