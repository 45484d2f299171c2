package metareplica

// checkDisk sends callers to another replica while this one's disk is late, as it applies nothing meanwhile.
// It keeps them unless another replica leads: they would find nothing newer.
func (r *Replica) checkDisk() error {
	if leader := r.regionalLeader(); r.rings.DiskIsLate() && leader != 0 && leader != int64(r.config.Self.ID) {
		return r.unavailable("waits for its disk")
	}
	return nil
}
