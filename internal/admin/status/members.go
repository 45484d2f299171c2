package status

import (
	"fmt"

	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/nodewire"
)

const finishChange = `unless "globalfs members" is still running, run it again`

// settled returns the latest version of the members under which a node has nothing left to move.
func (j *judgement) settled(a *answer) int64 {
	version := a.status.Roster
	if store := a.status.Store; store != nil {
		version = min(version, store.Settled)
	}
	if replica := a.replica(); replica != nil {
		for _, ring := range []*nodewire.Ring{replica.RegionalRing, replica.GlobalRing} {
			if config.NodeID(ring.Leader) != a.node.ID {
				continue
			}
			if version = min(version, ring.Settled); ring.Settled < j.Version {
				j.problem("a ring that %s leads is changing its voters; that ends once its new replicas have caught up", a.node.Name)
				break
			}
		}
	}
	return version
}

// differences returns a warning for each node that only one of a cluster file and the running cluster has.
func differences(file, cluster *config.Cluster) (warnings []string) {
	for _, node := range file.Nodes() {
		if _, err := cluster.NodeNamed(node.Name); err != nil {
			warnings = append(warnings, fmt.Sprintf(`%s is in the cluster file but not a member; add it with "globalfs members", or take it out`, node.Name))
		}
	}
	for _, node := range cluster.Nodes() {
		if _, err := file.NodeNamed(node.Name); err != nil {
			warnings = append(warnings, fmt.Sprintf("%s is a member but not in the cluster file; put it there", node.Name))
		}
	}
	return warnings
}
