// Package sorting sorts a file of large records in two ways: by reading and writing them, and by slicing.
package sorting

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/report"
)

const (
	dir        = cluster.Home + "/sort"
	inputPath  = dir + "/input"
	outputPath = dir + "/output"

	mib = 1 << 20
)

// cost is that of a stage, or of all three.
type cost struct {
	Stage        string  `json:"stage"`
	Seconds      float64 `json:"seconds"`
	BytesRead    uint64  `json:"bytes_read"`
	BytesWritten uint64  `json:"bytes_written"`
}

type results struct {
	Records           int    `json:"records"`
	ReadingAndWriting []cost `json:"reading_and_writing"`
	Slicing           []cost `json:"slicing"`
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (_ *report.Report, err error) {
	r := results{Records: l.Size(2100, 100)}
	keys := newKeys(r.Records, l.Seed)
	if r.ReadingAndWriting, err = measure(ctx, l, "reading and writing", byBytes.stages(), keys); err != nil {
		return nil, err
	}
	if r.Slicing, err = measure(ctx, l, "slicing", bySlices.stages(), keys); err != nil {
		return nil, err
	}
	return page(r), nil
}

// measure returns the cost of each stage, and then their sum.
func measure(ctx context.Context, l *lab.Lab, name string, stages []stage, keys [][]byte) (costs []cost, err error) {
	home, total := client.Options{Region: cluster.Home}, cost{Stage: "total"}
	err = cluster.With(ctx, l, cluster.Options{Regions: 1}, func(ctx context.Context, c *cluster.Cluster) error {
		l.Progress("%s: writing the input", name)
		err := c.WithClient(ctx, home, func(files *client.Client) error {
			if err := files.Mkdir(ctx, dir, 0o755); err != nil {
				return err
			}
			return writeRecords(ctx, files, inputPath, keys)
		})
		if err != nil {
			return err
		}
		for _, s := range stages {
			l.Progress("%s: %s", name, s.name)
			spent, err := s.measure(ctx, c, home)
			if err != nil {
				return fmt.Errorf("%s, %s: %w", name, s.name, err)
			}
			costs = append(costs, spent)
			total.Seconds += spent.Seconds
			total.BytesRead += spent.BytesRead
			total.BytesWritten += spent.BytesWritten
		}
		l.Progress("%s: checking the output", name)
		return c.WithClient(ctx, home, func(files *client.Client) error {
			return withFile(ctx, files, outputPath, os.O_RDONLY, func(f *client.File) error { return checkSorted(f, keys) })
		})
	})
	return append(costs, total), err
}

func (s stage) measure(ctx context.Context, c *cluster.Cluster, options client.Options) (cost, error) {
	if err := c.AwaitHealthy(ctx); err != nil {
		return cost{}, err
	}
	if err := dropCachedPages(c.Dir.Join("data")); err != nil {
		return cost{}, err
	}
	var used *client.Client
	var start time.Time
	err := c.WithClient(ctx, options, func(files *client.Client) error {
		used, start = files, time.Now()
		return s.run(ctx, files)
	})
	if err != nil {
		return cost{}, err
	}
	seconds, stats := time.Since(start).Seconds(), used.Stats()
	return cost{s.name, seconds, stats.BytesFromServers, stats.BytesToServers}, nil
}

// dropCachedPages makes the nodes read their disks. They have synced their files, so no page is dirty.
func dropCachedPages(dir string) error {
	return filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		file, err := os.Open(path)
		if os.IsNotExist(err) {
			return nil // a node has just compacted it
		} else if err != nil {
			return err
		}
		defer file.Close()
		return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	})
}

func page(r results) *report.Report {
	table := report.NewTable("Way", "Stage", "Seconds", "Read, MiB", "Written, MiB")
	plot := report.Plot{Name: "seconds", Title: "Time to sort", Unit: "seconds"}
	add := func(way string, costs []cost) (total cost) {
		for _, c := range costs {
			table.Row(way, c.Stage, c.Seconds, float64(c.BytesRead)/mib, float64(c.BytesWritten)/mib)
			plot.Add(way, c.Stage, c.Seconds)
		}
		return costs[len(costs)-1]
	}
	plain, sliced := add("reading and writing", r.ReadingAndWriting), add("slicing", r.Slicing)
	targets := report.NewTargetTable()
	targets.Judge("Times as fast by slicing", plain.Seconds/sliced.Seconds, report.AtLeast(4))
	targets.Judge("Block bytes written by slicing", float64(sliced.BytesWritten), report.AtMost(0))

	page := report.New("Sorting by slicing", fmt.Sprintf("A Go program sorts %d records of 500 KB (%s MiB) by their random 10-byte keys, in the "+
		"partition of a region of three nodes. Each way has a new cluster and the same three stages: %d workers divide the input into %d buckets by key, "+
		"then sort each bucket into a file, and one joins those. One way reads and writes whole records. The other reads only keys, and yanks, appends "+
		"and concatenates. Each stage has a new client, starts with the nodes' files dropped from the kernel's cache, and ends when all is durable. "+
		"Every byte of both outputs is checked.\n\nThe bytes are those of blocks, as the client counts them. Writes count each of the three copies, and send no block that the partition has already. "+
		"A read of a key fetches the whole block that it lies in, as only whole blocks can be verified.",
		r.Records, report.Number(float64(r.Records)*recordBytes/mib), workers, buckets), r)
	page.Table(targets)
	page.Table(table)
	page.Plot(plot)
	return page
}
