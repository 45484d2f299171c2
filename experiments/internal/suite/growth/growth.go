// Package growth shows whether a mount slows down or swells as its work grows.
package growth

import (
	"context"
	"fmt"

	"github.com/dustin/go-humanize"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
)

const (
	factor     = 10 // between the small case and the large
	smallRuns  = 3
	leastRatio = 0.7
	mebibyte   = 1 << 20
)

type figures struct {
	Small      []load.Throughput `json:"small"`
	Large      load.Throughput   `json:"large"`
	CacheBytes int               `json:"cache_bytes"`
	Memory     []memoryReading   `json:"memory"`
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	f, files := &figures{CacheBytes: l.Size(32, 16) * mebibyte}, l.Size(10_000, 300)
	err := cluster.With(ctx, l, cluster.Options{Regions: 1}, func(ctx context.Context, c *cluster.Cluster) (err error) {
		l.Progress("creating %d files, %d times", files, smallRuns)
		for run := range smallRuns {
			small := tree.Directory{Path: c.LocalPath(fmt.Sprint("small", run)), FileSize: tree.KB}
			result, err := small.Fill(ctx, files)
			if err != nil {
				return err
			}
			f.Small = append(f.Small, result)
		}
		l.Progress("creating %d files", factor*files)
		large := &tree.Directory{Path: c.LocalPath("large"), FileSize: tree.KB}
		if f.Large, err = large.Fill(ctx, factor*files); err != nil {
			return err
		}
		f.Memory, err = watchMemory(ctx, l, c, f.CacheBytes, large)
		return err
	})
	if err != nil {
		return nil, err
	}
	return f.page(), nil
}

func (f *figures) page() *report.Report {
	rates := report.NewTable("Files", "Files/s")
	rates.Row(f.Small[0].Operations, load.MedianRate(f.Small))
	rates.Row(f.Large.Operations, f.Large.Rate())

	memory := report.NewTable("The mount, after", "Live heap, MiB", "Peak resident so far, MiB")
	plot := report.Plot{Name: "memory", Title: "A mount's memory", Unit: "MiB"}
	cache, idle := float64(f.CacheBytes)/mebibyte, f.Memory[0]
	var heapGrowth, residentGrowth float64
	for _, reading := range f.Memory {
		heap, resident := float64(reading.LiveHeap)/mebibyte, float64(reading.PeakResident)/mebibyte
		memory.Row(reading.After, heap, resident)
		plot.Add("live heap", reading.After, heap)
		plot.Add("peak resident", reading.After, resident)
		plot.Add("configured cache", reading.After, cache)
		heapGrowth = max(heapGrowth, float64(reading.LiveHeap-idle.LiveHeap)/mebibyte)
		residentGrowth = max(residentGrowth, float64(reading.PeakResident-idle.PeakResident)/mebibyte)
	}

	targets := report.NewTargetTable()
	targets.Judge("Create rate, large directory to small", f.Large.Rate()/load.MedianRate(f.Small), report.AtLeast(leastRatio))
	targets.Judge("Growth of the mount's live heap, MiB", heapGrowth, report.AtMost(cache))
	targets.Judge("Growth of the mount's peak resident memory, MiB", residentGrowth, report.AtMost(cache))

	page := report.New("Growth", fmt.Sprintf("One process creates files of 1 KB in one directory of a local partition, through the mount of "+
		"`dev --regions 1`, and ends with an fsync. The small case is the median of %d. Then a new mount with `--memory-cache %s` and no disk cache "+
		"writes and reads a file of %d times that size, and reads and checks every file of the large directory. Live heap is read after each phase "+
		"and a garbage collection. Peak resident memory is the kernel's high-water mark, and includes garbage that Go has not yet collected.",
		smallRuns, humanize.IBytes(uint64(f.CacheBytes)), factor), f)
	page.Table(targets)
	page.Table(rates)
	page.Table(memory)
	page.Plot(plot)
	return page
}
