// Package randomio reads and writes one large file at random, by request size and number of clients.
package randomio

import (
	"context"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
)

const (
	mebibyte   = 1 << 20
	cacheBytes = 16 * mebibyte // small, so that few reads hit

	read, uncachedRead, write = "read", "read without read-ahead", "write"
)

var (
	requestSizes = []int{4 << 10, 64 << 10, mebibyte}
	clientCounts = []int{1, 4, 12}
)

type result struct {
	Operation    string `json:"operation"`
	RequestBytes int    `json:"request_bytes"`
	Clients      int    `json:"clients"`
	load.Throughput
	FetchedBytes uint64 `json:"fetched_bytes"`
}

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	var results []result
	fileBytes := l.Size(256, 32) * mebibyte
	err := cluster.With(ctx, l, cluster.Options{Regions: 1}, func(ctx context.Context, c *cluster.Cluster) error {
		l.Progress("writing the file, and mounting %d times", slices.Max(clientCounts)+1)
		file, err := newSharedFile(ctx, c, fileBytes)
		if err != nil {
			return err
		}
		defer file.close()
		cached, err := file.openOnNewMounts(ctx, slices.Max(clientCounts), "--memory-cache", fmt.Sprint(cacheBytes))
		if err != nil {
			return err
		}
		uncached, err := file.openOnNewMounts(ctx, 1, "--no-cache")
		if err != nil {
			return err
		}
		for _, r := range plan() {
			handles := cached[:r.Clients]
			if r.Operation == uncachedRead {
				handles = uncached
			}
			if r.Operation == write {
				r.Throughput, err = file.writeRandomly(ctx, handles, r.RequestBytes, l.Window)
			} else {
				r.Throughput, r.FetchedBytes, err = file.readRandomly(ctx, handles, r.RequestBytes, l.Window)
			}
			if err != nil {
				return err
			}
			l.Progress("%s, %s, clients: %d: %s/s", r.Operation, r.size(), r.Clients, report.Number(r.Rate()))
			results = append(results, r)
		}
		return file.verify()
	})
	if err != nil {
		return nil, err
	}
	return page(l, fileBytes, results), nil
}

// plan has the reads first, as the writes leave the file in pieces.
func plan() (cases []result) {
	for _, operation := range []string{read, write} {
		for _, size := range requestSizes {
			if operation == read {
				cases = append(cases, result{Operation: uncachedRead, RequestBytes: size, Clients: 1})
			}
			for _, clients := range clientCounts {
				cases = append(cases, result{Operation: operation, RequestBytes: size, Clients: clients})
			}
		}
	}
	return cases
}

func (r result) size() string { return fmt.Sprint(r.RequestBytes>>10, " KiB") }

func page(l *lab.Lab, fileBytes int, results []result) *report.Report {
	reads := report.NewTable("Operation", "Request", "Clients", "Requests/s", "MiB/s", "Bytes fetched per byte read")
	writes := report.NewTable("Operation", "Request", "Clients", "Requests/s", "MiB/s")
	plot := report.Plot{Name: "throughput", Title: "Random reads and writes", Unit: "MiB per second"}
	for _, r := range results {
		throughput := r.Rate() * float64(r.RequestBytes) / mebibyte
		if r.Operation == write {
			writes.Row(r.Operation, r.size(), r.Clients, r.Rate(), throughput)
		} else {
			reads.Row(r.Operation, r.size(), r.Clients, r.Rate(), throughput, float64(r.FetchedBytes)/float64(r.Operations*r.RequestBytes))
		}
		if r.Operation == uncachedRead {
			plot.Add("1 client without read-ahead", read+" "+r.size(), throughput)
		} else {
			plot.Add(english.Plural(r.Clients, "client", ""), r.Operation+" "+r.size(), throughput)
		}
	}
	page := report.New("Random reads and writes", fmt.Sprintf("Each client is a mount of `dev --regions 1` with %s of cache, through which one thread makes "+
		"aligned requests to the same local file of %s, for %v. The kernel's pages are dropped after each read, and every read is checked. "+
		"Writes end with an fsync, which is counted, and the whole file is checked after the last.\n\n"+
		"A read fetches whole blocks, of about 256 KiB, so a small one fetches more than it asked for in any case. The rows without read-ahead show "+
		"how much: they use a mount with `--no-cache`, which fetches nothing ahead. Read-ahead that misfired would show as more bytes than those.",
		humanize.IBytes(cacheBytes), humanize.IBytes(uint64(fileBytes)), l.Window), results)
	page.Table(reads)
	page.Table(writes)
	page.Plot(plot)
	return page
}
