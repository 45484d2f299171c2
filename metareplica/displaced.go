package metareplica

import (
	"maps"

	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

const displacedPerSite = 256

// Displaced returns, by site, some of what was created in this region in place of another that is active.
// Only the region's leader has any.
func (s *Server) Displaced() map[partition.ID][]namespace.Ino {
	r := s.replica
	if !r.leads(r.config.Self.Region) {
		return nil
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	bySite := r.machine.Local.Displaced(displacedPerSite)
	maps.DeleteFunc(bySite, func(site partition.ID, _ []namespace.Ino) bool {
		_, active := r.config.Cluster.Now().Active().Region(site)
		return !active
	})
	return bySite
}
