package storagenode

import (
	"globalfs/datastore/block"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// admit decides whether the node takes blocks from a sender who knows some version of the cluster, and returns
// the duty that comes with them. The quorum is nil if no acknowledgement rests on them.
func (t *term) admit(p partition.ID, class block.Class, version int64, duty blockwire.Duty, quorum *blockwire.Quorum) (blockwire.Duty, error) {
	switch {
	case !t.keeps():
		return 0, rpc.Errorf(rpc.CodeUnavailable, "it is leaving the cluster, and takes no blocks")
	case version == t.Version:
		return duty, nil
	case version < t.Version && t.overrates(p, class, quorum):
		return 0, rpc.Errorf(rpc.CodeUnavailable, "the cluster's members have changed from version %d to %d", version, t.Version)
	case p == partition.Global:
		// The sender makes its copies elsewhere than this node would have them.
		return blockwire.Duty_CLUSTER, nil
	default:
		return blockwire.Duty_REGION, nil
	}
}

// overrates reports whether a sender who is behind might take too few lasting copies for enough.
func (t *term) overrates(p partition.ID, class block.Class, quorum *blockwire.Quorum) bool {
	return quorum != nil &&
		(int(quorum.Datacenters) < t.Own.DatacentersFor(class) || int(quorum.Regions) < t.RegionsFor(p, class) || p == partition.Global && t.Own.Leaving)
}
