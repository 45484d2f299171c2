package membership

import (
	"fmt"
	"math"
	"slices"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/roster"
	"globalfs/partition"
)

const (
	active  = int8(config.Active)
	joining = int8(config.Joining)
	leaving = int8(config.Leaving)
)

// begin marks who comes and who goes. Asking for the opposite of a change under way calls that off.
func (o *operation) begin(next *roster.Roster) error {
	if o.AddRegion != "" {
		if err := o.addRegion(next); err != nil {
			return err
		}
	}
	// What only the cluster file still lists has been removed already.
	for _, name := range o.RemoveRegions {
		if region := roster.RegionNamed(next, name); region != nil {
			region.Stage = leaving
		} else if _, err := o.file.RegionNamed(name); err != nil {
			return err
		}
	}
	for _, name := range o.Add {
		if err := o.addNode(next, name, joining); err != nil {
			return err
		}
	}
	for _, name := range o.Remove {
		node, _ := roster.NodeNamed(next, name)
		if slices.Contains(o.Add, name) {
			return fmt.Errorf("%s can't replace itself; to rebuild it, stop it, empty its directory and start it", name)
		}
		if node != nil {
			node.Stage = leaving
		} else if _, err := o.file.NodeNamed(name); err != nil {
			return err
		}
	}
	return nil
}

func (o *operation) addRegion(next *roster.Roster) error {
	if region := roster.RegionNamed(next, o.AddRegion); region != nil {
		if region.Stage == leaving {
			region.Stage = joining
		}
		return nil
	}
	listed, err := o.file.RegionNamed(o.AddRegion)
	if err != nil {
		return fmt.Errorf("%w, or add it to the cluster file first", err)
	}
	if partition.ID(next.LastRegion) == partition.MaxID {
		return fmt.Errorf("the cluster has had %d regions, which is the limit; restore a backup into a new one", partition.MaxID)
	}
	next.LastRegion++
	next.Regions = append(next.Regions, &roster.Region{ID: next.LastRegion, Name: listed.Name, Stage: joining, Ringless: true})
	for _, node := range listed.Nodes {
		if _, elsewhere := roster.NodeNamed(next, node.Name); elsewhere != nil {
			return fmt.Errorf("%s has a node %s already; give the new one another name", elsewhere.Name, node.Name)
		}
		if err := o.addNode(next, node.Name, active); err != nil {
			return err
		}
	}
	return nil
}

func (o *operation) addNode(next *roster.Roster, name string, stage int8) error {
	if node, _ := roster.NodeNamed(next, name); node != nil {
		if node.Stage == leaving {
			node.Stage = joining
		}
		return nil
	}
	listed, err := o.file.NodeNamed(name)
	if err != nil {
		return fmt.Errorf("%w, or add it to the cluster file first", err)
	}
	regionName := o.file.PartitionName(listed.Region)
	region := roster.RegionNamed(next, regionName)
	switch {
	case region == nil || region.Stage == leaving:
		return fmt.Errorf(`%s is not a region of the cluster; run "globalfs members add-region %[1]s"`, regionName)
	case next.LastNode == math.MaxInt32:
		return fmt.Errorf("a node has had the id %d, so none is left; restore a backup into a new cluster", next.LastNode)
	}
	node := roster.Describe(next, o.file, listed)
	next.LastNode++
	node.ID, node.Stage = next.LastNode, stage
	region.Nodes = append(region.Nodes, node)
	return nil
}

// finish ends what begin has started, unless another operator has called it off.
func (o *operation) finish(next *roster.Roster) error {
	var calledOff error
	at := func(name string, stage, wanted int8) bool {
		if (stage == leaving) != (wanted == leaving) {
			calledOff = fmt.Errorf("the change of %s was called off by a later one", name)
		}
		return stage == wanted
	}
	next.Regions = slices.DeleteFunc(next.Regions, func(region *roster.Region) bool {
		if region.Name == o.AddRegion && at(region.Name, region.Stage, joining) {
			region.Stage = active
		}
		region.Nodes = slices.DeleteFunc(region.Nodes, func(node *roster.Node) bool {
			if slices.Contains(o.Add, node.Name) && at(node.Name, node.Stage, joining) {
				node.Stage = active
			}
			return slices.Contains(o.Remove, node.Name) && at(node.Name, node.Stage, leaving)
		})
		return slices.Contains(o.RemoveRegions, region.Name) && at(region.Name, region.Stage, leaving)
	})
	return calledOff
}
