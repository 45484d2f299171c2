package clientcore

import (
	"fmt"

	"globalfs/partition/cue"
)

// AddCue returns the set with a further cue. It refuses one that the cluster could meet nowhere.
// Whether it can be met in one place shows when something is created there.
func (c *Client) AddCue(set cue.Set, name string) (cue.Set, error) {
	set, err := set.Add(name)
	if err != nil {
		return set, err
	}
	regions := c.cluster.Now().Active().Regions
	known := set.Site == "" || set.Site == cue.SiteLocal || set.Site == cue.SiteRandom
	var most, all int // nodes that store blocks
	for _, region := range regions {
		nodes := 0
		for _, node := range region.Nodes {
			if node.Blocks {
				nodes++
			}
		}
		known, most, all = known || region.Name == set.Site, max(most, nodes), all+nodes
	}
	var reason string
	switch {
	case !known:
		reason = `there is no such region; use random, local or one that "globalfs status" lists`
	case set.RepLevel > most:
		reason = fmt.Sprintf("no region has more than %d nodes that store blocks", most)
	case set.RepSites > len(regions):
		reason = fmt.Sprintf("the number of regions is %d", len(regions))
	case set.SyncLevel > all:
		reason = fmt.Sprintf("the number of nodes that store blocks is %d", all)
	default:
		return set, nil
	}
	return cue.Set{}, &cue.Error{Cue: name, Reason: reason}
}
