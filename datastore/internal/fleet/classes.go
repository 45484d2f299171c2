package fleet

import (
	"slices"

	"globalfs/datastore/block"
	"globalfs/partition"
)

// KeepersOf returns the regions that keep a partition's blocks of a class, the own one first.
//
// They are the home, then those with lower ids from the top, then those with higher ones. A region that joins
// has the highest id, and one that leaves does not count, so no change takes a block from a region that stays.
func (v *View) KeepersOf(p partition.ID, class block.Class) []*Region {
	if p != partition.Global || class.Sites == 0 {
		return v.Keepers(p)
	}
	return v.firstRegions(class, func(r *Region) bool { return !r.Leaving })
}

// firstRegions goes through the regions in the order of a class, until it has as many that count as the class has sites.
func (v *View) firstRegions(class block.Class, counts func(*Region) bool) []*Region {
	home := partition.ID(class.Home)
	turn := func(r *Region) int {
		if r.ID <= home {
			return int(home - r.ID)
		}
		return int(r.ID)
	}
	order := slices.SortedFunc(slices.Values(v.Regions), func(a, b *Region) int { return turn(a) - turn(b) })
	for wanted := class.Sites; wanted > 0 && len(order) > 0; order = order[1:] {
		if counts(order[0]) {
			wanted--
		}
	}
	return slices.DeleteFunc(slices.Clone(v.Regions), func(r *Region) bool { return slices.Contains(order, r) })
}

// Keeps reports whether a region that has a partition should have a block of it.
func (v *View) Keeps(region *Region, p partition.ID, name block.Name) bool {
	class := name.Class()
	return class.Sites == 0 || slices.Contains(v.KeepersOf(p, class), region)
}

// takers returns the regions that a put goes to: the keepers, and a stand-in for each that is known to be silent.
func (v *View) takers(p partition.ID, first block.Name) []*Region {
	class := first.Class()
	if p != partition.Global || class.Sites == 0 {
		return v.Keepers(p)
	}
	return v.firstRegions(class, func(r *Region) bool {
		return !r.Leaving && slices.ContainsFunc(r.Route(p, first).Nodes, func(node int) bool { return !r.Members[node].Suspect() })
	})
}

// RegionsFor returns the number of regions in which a put of a class must usually be.
func (v *View) RegionsFor(p partition.ID, class block.Class) int {
	if class.Sites == 0 {
		return v.Quorum(p)
	}
	return min(v.Quorum(p), int(class.Sites))
}

// DatacentersFor returns the number of the region's datacenters in which a put of a class must usually be.
func (r *Region) DatacentersFor(class block.Class) int {
	if class.Copies == 0 {
		return r.Quorum
	}
	return max(1, min(durableCopies, int(class.Copies), r.establishedDatacenters))
}

// nodesFor is DatacentersFor for nodes, which differs only if the copies have one datacenter to share.
func (r *Region) nodesFor(class block.Class) int {
	return max(r.DatacentersFor(class), min(durableCopies, r.CopiesOf(class.Copies), r.establishedNodes, int(class.Copies)))
}

// Wait is what a put waits for: so many regions, each with so many copies. With 0 copies it is the usual number.
type Wait struct{ Regions, Copies int }

// WaitFor returns the wait that makes a number of copies durable, in as few regions as can hold them, or
// the usual one for 0. It reports false if the blocks have fewer copies than that.
func (v *View) WaitFor(p partition.ID, class block.Class, copies int) (Wait, bool) {
	if copies == 0 {
		return Wait{Regions: v.RegionsFor(p, class)}, true
	}
	each, regions := copies, 0
	for _, region := range v.KeepersOf(p, class) {
		if region.retains(p) {
			each, regions = min(each, region.CopiesOf(class.Copies)), regions+1
		}
	}
	wait := Wait{Regions: (copies + each - 1) / each}
	wait.Copies = (copies + wait.Regions - 1) / wait.Regions
	return wait, wait.Regions <= regions
}

// Compare reports whether a wait may end before the usual one, and whether it may last longer.
func (v *View) Compare(p partition.ID, class block.Class, wait Wait) (less, more bool) {
	usual := v.RegionsFor(p, class)
	less, more = wait.Regions < usual, wait.Regions > usual
	for _, region := range v.KeepersOf(p, class) {
		less, more = less || wait.Copies < region.nodesFor(class), more || wait.Copies > region.nodesFor(class)
	}
	return less, more
}
