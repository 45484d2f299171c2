package node

import (
	"cmp"
	"math"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"golang.org/x/sys/unix"

	"globalfs/internal/cluster/config"
)

const (
	// For connections, logs and blocks on their way.
	workingMemory = 64 << 20
	// A node has two partitions, and holds each twice while it takes in a checkpoint. The last share is for garbage.
	memoryShares = 5
)

// Memory returns how much this process may take. Nodes on one host share its memory, and perhaps its control group's.
func Memory(cluster *config.Cluster, self config.Node) int64 {
	shared := uint64(math.MaxInt64)
	for _, find := range []memlimit.Provider{memlimit.FromSystem, memlimit.FromCgroup} {
		if limit, err := find(); err == nil {
			shared = min(shared, limit)
		}
	}
	own := min(shared/uint64(cluster.ReplicasOnHostOf(self)), uint64(debug.SetMemoryLimit(-1))) // the latter is GOMEMLIMIT
	for _, resource := range []int{unix.RLIMIT_DATA, unix.RLIMIT_AS} {
		if limit := new(unix.Rlimit); unix.Getrlimit(resource, limit) == nil {
			own = min(own, limit.Cur)
		}
	}
	return int64(own)
}

// metadataBudget returns what the node offers to each of its partitions.
func (n *node) metadataBudget() int64 {
	return cmp.Or(n.Self.MetadataBudget, max((Memory(n.Cluster, n.Self)-workingMemory)/memoryShares, config.MinMetadataBudget))
}
