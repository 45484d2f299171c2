package cooperation

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
)

const (
	farRegion = "eu-west"
	mounts    = 8
)

type crowdFigures struct {
	Mounts  rush `json:"mounts"`
	Alone   rush `json:"mounts_without_cooperation"`
	Clients rush `json:"clients"`
}

// Crowd has many cold readers in one region read a file of another.
func Crowd(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	defer debug.SetGCPercent(debug.SetGCPercent(25)) // each client keeps the file in this process
	var f crowdFigures
	err := cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) error {
		measure := func(result *rush, name, cues string, readers []reader) error {
			data := tree.Content(name, l.Size(40, 4)*mebibyte)
			path, err := publish(c, name, data)
			if err == nil {
				*result, err = runRush(ctx, c, readers, cues+"/"+path, data, 0)
				l.Progress("%s: %.2f copies from the servers", name, result.serverCopies())
			}
			return err
		}
		for _, run := range []struct {
			result     *rush
			name, cues string
		}{{&f.Mounts, "mounts", together}, {&f.Alone, "alone", ".WholeFile"}} {
			var started []*cluster.Mount
			var readers []reader
			for range mounts {
				m, err := c.Mount(ctx, "--region", farRegion)
				if err != nil {
					return err
				}
				started, readers = append(started, m), append(readers, mountReader(farRegion, m))
			}
			err := measure(run.result, run.name, run.cues, readers)
			if err := errors.Join(err, load.Each(mounts, func(i int) error { return started[i].Stop() })); err != nil {
				return err
			}
		}
		return withClients(ctx, c, []string{farRegion}, l.Size(100, 10), func(readers []reader) error {
			return measure(&f.Clients, "clients", together, readers)
		})
	})
	if err != nil {
		return nil, err
	}
	return f.page(), nil
}

func (f crowdFigures) page() *report.Report {
	page := report.New("A crowd reads one file", fmt.Sprintf("Cold readers in %s open one file of %d MiB in the partition of %s at the same moment, "+
		"under `%s`, and compare all its bytes. The cluster is `dev --regions 3`. The clients of the Go API share one process. "+
		"The run without cooperation leaves out `.Hotspot`.\n\nEach read has 256 KiB, and asks the home for the file's extents even when the blocks are cached. "+
		"Those round trips are most of a mount's time, and their replies count on the home's link. The clients are also bound by this machine's cores.",
		farRegion, f.Mounts.Size/mebibyte, cluster.Home, together), f)
	many := fmt.Sprint(len(f.Clients.Readings), " clients")
	targets, table := report.NewTargetTable(), newRushTable()
	targets.Judge("Copies that the servers send to 8 mounts", f.Mounts.serverCopies(), report.AtMost(1.5))
	targets.Judge("Copies that the servers send to "+many, f.Clients.serverCopies(), report.AtMost(2))
	times := report.Plot{Name: "times", Title: "Each reader's time", Unit: "seconds"}
	uploads := report.Plot{Name: "uploads", Title: "What the servers and each peer send", Unit: "copies of the file"}
	for _, run := range []struct {
		name string
		rush
	}{{"8 mounts", f.Mounts}, {"8 mounts, without cooperation", f.Alone}, {many, f.Clients}} {
		run.addRow(table, run.name)
		uploads.Add("the servers", run.name, run.serverCopies())
		for i, copies := range run.uploads() {
			times.Add("a reader", run.name, run.Readings[i].Seconds)
			uploads.Add("a peer", run.name, copies)
		}
	}
	page.Table(targets)
	page.Table(table)
	page.Plot(uploads)
	page.Plot(times)
	page.Text("Each of the 8 mounts follows. The JSON file has each client too.")
	page.Table(f.Mounts.readersTable())
	return page
}
