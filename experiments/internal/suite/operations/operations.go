// Package operations measures the throughput and latency of single operations, in each execution mode
// and each consistency mode, with and without the client's caches and delegations.
package operations

import (
	"context"
	"errors"
	"fmt"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
)

var consistencies = []client.Consistency{client.Strong, client.Causal, client.Strict}

// variant is how the clients are set up.
type variant struct {
	Consistency client.Consistency `json:"consistency"`
	Uncached    bool               `json:"uncached"` // and without delegations
}

func (v variant) String() string {
	if v.Uncached {
		return string(v.Consistency) + ", servers only"
	}
	return string(v.Consistency)
}

type result struct {
	variant
	Operation string `json:"operation"`
	Mode      string `json:"execution_mode"`
	load.Profile
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	var results []result
	var failures []error
	// Each consistency mode has a new cluster, so that none works among all the files of the others.
	for _, consistency := range consistencies {
		failures = append(failures, cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) (failed error) {
			for _, v := range []variant{{consistency, false}, {consistency, true}} {
				measured, err := v.measure(ctx, l, c)
				results, failed = append(results, measured...), errors.Join(failed, err)
			}
			return failed
		}))
	}
	return page(l, results), errors.Join(failures...)
}

func (v variant) measure(ctx context.Context, l *lab.Lab, c *cluster.Cluster) (results []result, err error) {
	var options []client.Options
	for _, region := range c.Config.Regions {
		options = append(options,
			client.Options{Region: region.Name, Consistency: v.Consistency, NoCache: v.Uncached, NoDelegations: v.Uncached},
			cluster.Uncached(region.Name))
	}
	err = c.WithClients(ctx, options, func(clients []*client.Client) (failed error) {
		for number, op := range catalog {
			if v.Consistency == client.Strict && v.Uncached && op.mode != readOnly {
				continue
			}
			var actors []*actor
			for i, region := range c.Config.Regions {
				actors = append(actors, &actor{
					region: region.Name, client: clients[2*i], witness: clients[2*i+1], workers: l.Size(op.workers, op.workers/8),
					name: fmt.Sprintf("%s-%t-%d", region.Name, v.Uncached, number),
				})
			}
			profile, err := op.measure(ctx, actors, l.Window)
			if ctx.Err() != nil {
				return err
			}
			if err != nil {
				failed = errors.Join(failed, fmt.Errorf("%s, %s: %w", v, op.name, err))
				continue
			}
			l.Progress("%-20s %-26s %9s/s, median %s ms", v, op.name, report.Number(profile.Peak.Rate()), report.Number(profile.AtHalf.Median))
			results = append(results, result{v, op.name, op.mode, profile})
		}
		return failed
	})
	return results, err
}

func page(l *lab.Lab, results []result) *report.Report {
	page := report.New("Operations by execution and consistency mode", fmt.Sprintf(
		"Three regions with WAN delay have one Go API client each, and all work at once, each in a directory of its own. Figures are for the three together. "+
			"%s Each measurement starts operations for %v, and the peak's time includes committing what was written back. "+
			"Where operations wait for the WAN, the number of workers may bound the peak. "+
			"Reads from the cache are so short that their latency is mostly the generator's.\n\n"+
			"Reads and writes use one open file for each worker. Creates and renames go by path, so their lookups are counted. "+
			"In `strict` mode even a local path costs a WAN round trip, as it starts at the global root. "+
			"The uncoordinated create is in a global directory whose children are placed in the client's region. "+
			"The coordinated rename moves a file of 1 KB between that region's partition and the global one. "+
			"*Servers only* means `NoCache` and `NoDelegations`; in `strict` mode that changes only reads, so only those are repeated. "+
			"Another client checks every result.", load.ProfileMethod, l.Window), results)
	peaks := report.Plot{Name: "throughput", Title: "Peak throughput", Unit: "operations per second"}
	medians := report.Plot{Name: "latency", Title: "Median latency at half of the peak", Unit: "milliseconds"}
	var order []variant
	tables := map[variant]*report.Table{}
	for _, r := range results {
		if tables[r.variant] == nil {
			order = append(order, r.variant)
			tables[r.variant] = report.NewTable("Operation", "Execution mode", "Workers", "Peak, ops/s", "Median, ms", "99th percentile, ms", "Samples")
		}
		tables[r.variant].Row(r.Operation, r.Mode, r.Workers, r.Peak.Rate(), r.AtHalf.Median, r.AtHalf.P99, r.AtHalf.Samples)
		peaks.Add(r.String(), r.Operation, r.Peak.Rate())
		medians.Add(r.String(), r.Operation, r.AtHalf.Median)
	}
	page.Plot(peaks)
	page.Plot(medians)
	for _, v := range order {
		page.Text("## %s", v)
		page.Table(tables[v])
	}
	return page
}
