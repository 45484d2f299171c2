// Package scaling shows what other regions cost a region that works on its own partition.
package scaling

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dustin/go-humanize/english"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
)

const (
	workers = 64
	windows = 3 // for one measurement
)

var (
	regionCounts = []int{1, 3, 6, 9}
	workloads    = []workload{
		{"Servers only", cluster.Uncached(cluster.Home)},
		{"With caches and delegations", client.Options{Region: cluster.Home}},
	}
)

type workload struct {
	name    string
	options client.Options
}

// cost is what the cluster spent.
type cost struct {
	Own      process.Usage `json:"own_nodes"`
	Others   process.Usage `json:"other_nodes"`
	WANBytes int64         `json:"wan_bytes"`
}

type result struct {
	Regions int `json:"regions"`
	load.Throughput
	cost
}

// figures hold each workload's results, by rising number of regions.
type figures map[string][]result

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f := figures{}
	for _, regions := range regionCounts {
		l.Progress("starting regions: %d", regions)
		err := cluster.With(ctx, l, cluster.Options{Regions: regions}, func(ctx context.Context, c *cluster.Cluster) error {
			for i, w := range workloads {
				r, err := w.measure(ctx, c, fmt.Sprint("/", cluster.Home, "/d", i), windows*l.Window)
				if err != nil {
					return err
				}
				l.Progress("  %s: %s/s", w.name, report.Number(r.Rate()))
				f[w.name] = append(f[w.name], r)
			}
			return nil
		})
		if err != nil {
			return f.page(l), err
		}
	}
	return f.page(l), nil
}

func (w workload) measure(ctx context.Context, c *cluster.Cluster, dir string, window time.Duration) (r result, err error) {
	r.Regions = len(c.Config.Regions)
	err = c.WithClients(ctx, []client.Options{w.options, cluster.Uncached(cluster.Home)}, func(clients []*client.Client) error {
		creator := &tree.Creator{Client: clients[0], Dir: dir, FileSize: tree.KB}
		if err := errors.Join(c.AwaitHealthy(ctx), clients[0].Mkdir(ctx, dir, 0o755), creator.Add(ctx)); err != nil {
			return err
		}
		before, errBefore := costSoFar(ctx, c)
		throughput, err := creator.AddFor(ctx, workers, window)
		after, errAfter := costSoFar(ctx, c)
		r.Throughput, r.cost = throughput, cost{after.Own.Since(before.Own), after.Others.Since(before.Others), after.WANBytes - before.WANBytes}
		return errors.Join(errBefore, err, errAfter, creator.Verify(ctx, clients[1]))
	})
	return r, err
}

func costSoFar(ctx context.Context, c *cluster.Cluster) (cost, error) {
	nodes, inHome := c.Config.NodeNames(), len(c.Config.Regions[0].Nodes)
	own, errOwn := c.Usage(nodes[:inHome]...)
	others, errOthers := c.Usage(nodes[inHome:]...)
	bytes, errWAN := c.WANBytes(ctx, cluster.Home)
	return cost{own, others, bytes}, errors.Join(errOwn, errOthers, errWAN)
}

func (f figures) page(l *lab.Lab) *report.Report {
	page := report.New("One region among many", fmt.Sprintf("In clusters of three nodes to a region, with WAN delay, %d workers of one Go API client in %s "+
		"create local files of 1 KB for %v, and commit them. *Servers only* means `NoCache` and `NoDelegations`. The other regions are idle, "+
		"but share the machine's cores, which lowers the ratio. CPU time and write calls per operation are those of %[2]s's three nodes. "+
		"Write system calls stand in for messages: they also count writes to disk, and one call may carry several messages. "+
		"WAN bytes include heartbeats.\n\n"+
		"**The last column is extrapolated, not measured.** It is the rate times the number of regions, which holds only if each region has machines of "+
		"its own. One machine can't load all regions at once.", workers, cluster.Home, windows*l.Window), f)
	plot := report.Plot{Name: "throughput", Title: "One region's local creates", Unit: "files per second"}
	for _, w := range workloads {
		table := report.NewTable("Regions", "Ops/s", "Ratio to one region", "CPU µs/op", "Write calls/op", "WAN bytes/op",
			"Other regions' nodes, % of a core", "All regions, ops/s (extrapolated)")
		for _, r := range f[w.name] {
			operations := float64(r.Operations)
			table.Row(r.Regions, r.Rate(), r.Rate()/f[w.name][0].Rate(), float64(r.Own.CPU.Microseconds())/operations, float64(r.Own.WriteCalls)/operations,
				float64(r.WANBytes)/operations, 100*r.Others.CPU.Seconds()/r.Seconds, float64(r.Regions)*r.Rate())
			plot.Add(w.name, english.Plural(r.Regions, "region", ""), r.Rate())
		}
		page.Text("## %s", w.name)
		page.Table(table)
	}
	page.Plot(plot)
	return page
}
