package roster

import (
	"errors"
	"fmt"
	"slices"

	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

// Check returns why no cluster could run with a roster, or nil.
func Check(r *Roster) error {
	if r.Version < 1 || r.Copies < 1 || !partition.ID(r.LastRegion).Valid() {
		return errors.New("its version, copies or region ids are out of range")
	}
	if !slices.ContainsFunc(r.Regions, func(region *Region) bool { return config.Stage(region.Stage) == config.Active }) {
		return errors.New("no region would be left")
	}
	taken := map[any]bool{}
	isNew := func(keys ...any) bool {
		for _, key := range keys {
			if taken[key] {
				return false
			}
			taken[key] = true
		}
		return true
	}
	for _, region := range r.Regions {
		if region.ID < 1 || region.ID > r.LastRegion || !isNew(region.ID, "region "+region.Name) {
			return fmt.Errorf("the region %q has no id and name of its own", region.Name)
		}
		var metadata, blocks bool
		for _, node := range region.Nodes {
			if node.ID < 1 || node.ID > r.LastNode || node.Incarnation < 0 || !isNew(node.ID, "node "+node.Name) {
				return fmt.Errorf("the node %q has no id and name of its own", node.Name)
			}
			if config.Stage(node.Stage) != config.Leaving {
				metadata, blocks = metadata || node.Metadata, blocks || node.Blocks
			}
		}
		if !metadata || !blocks {
			return fmt.Errorf("%s would be left without a node for its metadata or for its blocks", region.Name)
		}
	}
	return nil
}
