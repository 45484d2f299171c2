package backup

import (
	"globalfs/internal/wire/backupwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func savedCues(cues *namespace.Cues) *backupwire.Cues {
	if cues == nil {
		return nil
	}
	saved := &backupwire.Cues{Home: cues.Home, Copies: cues.Copies, Sites: cues.Sites, Group: cues.Group, Displaced: cues.Displaced}
	if cues.Site != nil {
		saved.Site = &backupwire.Policy{Rule: cues.Site.Rule, Partitions: cues.Site.Partitions}
	}
	return saved
}

// cues returns those of a node that goes in a partition. A home that is no region here becomes the first one.
func (m regionMap) cues(node *backupwire.Node, in partition.ID) *namespace.Cues {
	saved := node.Cues
	if saved == nil {
		return nil
	}
	cues := &namespace.Cues{Copies: saved.Copies, Sites: saved.Sites, Group: saved.Group}
	cues.Site, _ = m.policy(saved.Site) // a site that the cluster lacks is forgotten
	home := m.to[saved.Home]
	if home == dropped || home == partition.Global {
		cues.Site, home = nil, m.first
	}
	if cues.Site != nil || cues.Sites > 0 {
		cues.Home = int16(home)
	}
	if node.Partition != saved.Home && in != partition.Global && in != home && cues.Site != nil {
		cues.Displaced = saved.Displaced // it is still on its way home, or below what is
		return cues
	}
	if cues.Equals(&namespace.Cues{}) {
		return nil
	}
	return namespace.SettledCues(cues, in)
}
