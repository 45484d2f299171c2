package roster

import (
	"globalfs/internal/cluster/format"
	"globalfs/internal/rpc"
)

// The format version travels in the roster, as that reaches every process and every node stores it.
// It also orders an upgrade among the changes of members, so that none joins unchecked.

// CheckRelease returns why a node whose release knows versions up to newest can't be part of a cluster, or nil.
func CheckRelease(node string, newest, cluster format.Version) error {
	if newest >= cluster {
		return nil
	}
	return rpc.Errorf(rpc.CodeDenied, "%s runs a release that knows format version %d, and the cluster has %d; install a newer release there", node, newest, cluster)
}
