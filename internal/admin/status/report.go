package status

import (
	"fmt"

	"globalfs/internal/base/inert"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
)

// Report is the state of a cluster. Scripts rely on its JSON names.
type Report struct {
	Cluster string `json:"cluster"`
	Version int64  `json:"members_version"` // 0 until the cluster has formed
	// Format is 0 until then too. NewestFormat is this release's, and HeldBackBy the nodes that keep the cluster from it.
	Format       format.Version `json:"format_version"`
	NewestFormat format.Version `json:"newest_format_version"`
	HeldBackBy   []string       `json:"format_held_back_by"`
	// Healthy means that every node is up, in contact with its leaders and caught up,
	// and that every block has all its copies, none of them known to be damaged.
	Healthy        bool     `json:"healthy"`
	Storage        string   `json:"storage"`
	Durable        bool     `json:"durable"` // neither the file nor any node gives up fsync
	GlobalLeader   string   `json:"global_leader"`
	GlobalMetadata Metadata `json:"global_metadata"`
	Regions        []Region `json:"regions"`
	Problems       []string `json:"problems"` // why it is not healthy
	Warnings       []string `json:"warnings"` // what it would not survive, and what may need a look
	// These are nil unless an admin has asked. Each partition lists up to 100 delegations and 100 locks.
	Mounts      []Mount      `json:"mounts"`
	Delegations []Delegation `json:"delegations"`
	Locks       []Lock       `json:"locks"`
}

// Region has an empty Leader if its ring has none.
type Region struct {
	Name     string   `json:"name"`
	Stage    string   `json:"stage"` // active, joining or leaving
	Leader   string   `json:"leader"`
	Metadata Metadata `json:"metadata"`
	// These are sums over the nodes that are up, so they count every copy.
	BlockBytes int64  `json:"block_bytes"`
	DiskTotal  int64  `json:"disk_total"`
	DiskFree   int64  `json:"disk_free"`
	Nodes      []Node `json:"nodes"`
}

// Metadata is the memory that a partition takes on each of its replicas. It is zero if none has told.
type Metadata struct {
	Bytes  int64 `json:"bytes"`
	Budget int64 `json:"budget"`
}

// Node has zero figures if it is down, or has not the role that they describe.
type Node struct {
	Name       string   `json:"name"`
	Address    string   `json:"address"`
	Datacenter string   `json:"datacenter"`
	Roles      []string `json:"roles"`
	Stage      string   `json:"stage"` // its own, or else its region's
	// Settled is the latest version of the members under which it has no votes or blocks left to move.
	Settled int64 `json:"settled_version"`
	Up      bool  `json:"up"`
	// NewestFormat is the newest format version that its release knows.
	NewestFormat format.Version `json:"newest_format_version"`
	// CaughtUp means that it is up, hears the leaders of its rings, and has no lag.
	CaughtUp      bool  `json:"caught_up"`
	Lag           int64 `json:"lag"` // log entries
	BlockBytes    int64 `json:"block_bytes"`
	Blocks        int64 `json:"blocks"`
	ShortOfCopies int64 `json:"short_of_copies"`
	Damaged       int64 `json:"damaged"`  // copies that wait to be mended
	Filling       bool  `json:"filling"`  // it has still to fetch copies that it lacks
	Repaired      int64 `json:"repaired"` // copies fetched since it started
	Scrubbed      int64 `json:"scrubbed"` // copies read by its scrubber since it started
	DiskTotal     int64 `json:"disk_total"`
	DiskFree      int64 `json:"disk_free"`
	// HungDisk is its directory while a write there is overdue.
	HungDisk string `json:"hung_disk,omitempty"`
}

// Serving reports whether every ring has a leader and every node has caught up with it.
func (r Report) Serving() bool {
	for _, region := range r.Regions {
		for _, node := range region.Nodes {
			if !node.CaughtUp && node.Stage != config.Leaving.String() {
				return false
			}
		}
	}
	return true
}

func (r *Report) warn(format string, args ...any) {
	r.Warnings = append(r.Warnings, inert.Line(fmt.Sprintf(format, args...)))
}
