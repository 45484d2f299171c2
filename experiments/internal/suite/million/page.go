package million

import (
	"fmt"

	"github.com/dustin/go-humanize"

	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
)

func (f *figures) page() *report.Report {
	targets := report.NewTargetTable()
	targets.Judge("Live heap per file, bytes", f.heapPerFile(), report.AtMost(400))
	targets.Judge("Restart, s", f.RestartSeconds, report.AtMost(10))
	targets.Judge("Longest update during a checkpoint, ms", f.Stalls.During.Max, report.AtMost(50))

	latencies := report.NewTable("Updates", "Samples", "Median, ms", "99th percentile, ms", "Longest, ms")
	plot := report.Plot{Name: "stalls", Title: "Latency of an update", Unit: "milliseconds"}
	add := func(when string, latency load.Latency) {
		latencies.Row(when, latency.Samples, latency.Median, latency.P99, latency.Max)
		plot.Add("median", when, latency.Median)
		plot.Add("99th percentile", when, latency.P99)
		plot.Add("longest", when, latency.Max)
	}
	add("during a checkpoint", f.Stalls.During)
	add("after it", f.Stalls.After)

	page := report.New("A replica with "+humanize.Comma(int64(f.Fill.Operations))+" files", fmt.Sprintf(
		"A Go API client fills the local partition of `dev --regions 1` with files of %d distinct bytes, %d to a directory. "+
			"Live heap is the largest growth of any node's whole heap after garbage collection, so it includes the caches of its logs and its block index. "+
			"Then all three nodes are killed and started at once. The restart lasts until a new `strict` client has read the last file; "+
			"the nodes' files are still in the kernel's cache. Last, the log is grown until every node has written a checkpoint. "+
			"That load pauses while any node writes one, and a probe without delegations times one update after another.", fileSize, filesPerDir), f)
	page.Table(targets)
	page.Text("The fill ran at %s files/s. A checkpoint had %s, and some node was writing one for %s s in all.",
		report.Number(f.Fill.Rate()), humanize.IBytes(uint64(f.Stalls.CheckpointBytes)), report.Number(f.Stalls.WritingSeconds))
	page.Table(latencies)
	page.Plot(plot)
	return page
}
