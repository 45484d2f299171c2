package status

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"globalfs/internal/config"
)

// Report is the state of a cluster. Scripts rely on its JSON names.
type Report struct {
	Cluster string `json:"cluster"`
	Version int64  `json:"members_version"` // 0 until the cluster has formed
	// Healthy means that every node is up, in contact with its leaders and caught up,
	// and that every block has all its copies, none of them known to be damaged.
	Healthy      bool     `json:"healthy"`
	Storage      string   `json:"storage"`
	Durable      bool     `json:"durable"` // neither the file nor any node gives up fsync
	GlobalLeader string   `json:"global_leader"`
	Regions      []Region `json:"regions"`
	Problems     []string `json:"problems"` // why it is not healthy
	Warnings     []string `json:"warnings"` // what it would not survive
}

// Region has an empty Leader if its ring has none.
type Region struct {
	Name   string `json:"name"`
	Stage  string `json:"stage"` // active, joining or leaving
	Leader string `json:"leader"`
	Nodes  []Node `json:"nodes"`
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

// WriteText writes the report for a person.
func (r Report) WriteText(w io.Writer) error {
	verdict := "healthy"
	if !r.Healthy {
		verdict = "NOT healthy"
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "Cluster %s is %s.\n\n", r.Cluster, verdict)
	fmt.Fprintln(table, "REGION\tNODE\tADDRESS\tSTATE\tLEADS\tLAG\tBLOCKS\tFREE")
	for _, region := range r.Regions {
		for _, node := range region.Nodes {
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\n", region.Name, node.Name, node.Address, r.cells(region, node))
		}
	}
	if len(r.Problems)+len(r.Warnings) > 0 {
		fmt.Fprintln(table)
	}
	for _, problem := range r.Problems {
		fmt.Fprintln(table, "problem:", problem)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(table, "warning:", warning)
	}
	return table.Flush()
}

func (r Report) cells(region Region, node Node) string {
	if !node.Up {
		return "down\t-\t-\t-\t-"
	}
	state, leads := "up", "-"
	switch {
	case node.Stage != config.Active.String():
		state = node.Stage
	case node.Lag > 0:
		state = "behind"
	case !node.CaughtUp:
		state = "leaderless"
	case node.Filling || node.Damaged > 0:
		state = "repairing"
	}
	if node.Name == region.Leader {
		leads = region.Name
	}
	if node.Name == r.GlobalLeader {
		leads = strings.TrimPrefix(leads+", global", "-, ")
	}
	return fmt.Sprintf("%s\t%s\t%d\t%s\t%s", state, leads, node.Lag, humanize.IBytes(uint64(node.BlockBytes)), humanize.IBytes(uint64(node.DiskFree)))
}
