package peers

import (
	"math"
	"slices"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/systems"
	"globalfs/internal/dev/wan"
)

// workloads have their targets as ratios to the better peer. 0 means none.
var workloads = []struct {
	name          string
	local, global float64
}{
	{"create", 4, 0},
	{"create1k", 15, 5},
	{"create1k-x16", 10, 0},
	{"fsync1k", 1.5, 0},
	{"stat", 0.7, 0},
	{"untar", 6, 3},
	{"walk", 2, 0},
	{"build", 1.5, 1},
	{"git", 3, 1},
	{"rm", 2, 0},
	{"seqwrite", 1, 0},
	{"seqread", 1, 0},
}

const maxRoundTripsPerFsync = 2.5

func (f figures) rate(system systems.System, workload string) float64 {
	var rates []float64
	for _, result := range f[system] {
		if result.Workload == workload {
			rates = append(rates, result.Rate)
		}
	}
	return load.Median(rates)
}

// ratio is NaN if either peer is missing, as that one might have been the better.
func (f figures) ratio(system systems.System, workload string) float64 {
	return f.rate(system, workload) / math.Max(f.rate(systems.MooseFS, workload), f.rate(systems.Gluster, workload))
}

func (f figures) unit(workload string) string {
	for _, results := range f {
		for _, result := range results {
			if result.Workload == workload {
				return result.Unit
			}
		}
	}
	return ""
}

func (f figures) judged(system systems.System, workload string, least float64) []any {
	ratio, target := f.ratio(system, workload), report.AtLeast(least)
	if least == 0 {
		return []any{ratio, "", ""}
	}
	return []any{ratio, target, target.Verdict(ratio)}
}

func (f figures) page(method string) *report.Report {
	rates := report.NewTable("Workload", "Unit", string(systems.Local), string(systems.Global), string(systems.MooseFS), string(systems.Gluster))
	ratios := report.NewTable("Workload", "Local", "Target", "Verdict", "Global", "Target", "Verdict")
	plot := report.Plot{Name: "rates", Title: "Everyday workloads", Unit: "files, calls, units or MiB per second"}
	for _, w := range workloads {
		row := []any{w.name, f.unit(w.name)}
		for _, system := range append([]systems.System{systems.Local, systems.Global}, systems.Peers...) {
			row = append(row, f.rate(system, w.name))
			plot.Add(string(system), w.name, f.rate(system, w.name))
		}
		rates.Row(row...)
		ratios.Row(slices.Concat([]any{w.name}, f.judged(systems.Local, w.name, w.local), f.judged(systems.Global, w.name, w.global))...)
	}
	roundTrip, fsyncs := wan.RoundTrip(cluster.Home, "us-east"), report.NewTargetTable()
	fsyncs.Judge("Round trips of "+roundTrip.String()+" for each file of the global fsync1k",
		1/f.rate(systems.Global, "fsync1k")/roundTrip.Seconds(), report.AtMost(maxRoundTripsPerFsync))

	page := report.New("Workloads beside MooseFS and GlusterFS", method, f)
	page.Table(rates)
	page.Plot(plot)
	page.Text("## Ratios to the better peer")
	page.Table(ratios)
	page.Table(fsyncs)
	return page
}
