// Package cooperation measures what cooperative caching and content-defined blocks save.
package cooperation

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"time"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
)

const (
	mebibyte = 1 << 20
	// The cues of a reader that wants all of a file that many others want too.
	together = ".Hotspot/.WholeFile"
)

// reader is a cold mount, or a cold client of the Go API.
type reader struct {
	region string
	open   func(ctx context.Context, path string) (fs.File, error)
	stats  func() (client.Stats, error)
}

func mountReader(region string, m *cluster.Mount) reader {
	return reader{
		region: region,
		open:   func(_ context.Context, path string) (fs.File, error) { return os.Open(m.Dir + "/" + path) },
		stats: func() (client.Stats, error) {
			s, err := cluster.MountStats(m.Dir)
			return client.Stats{BytesFromServers: s.BytesFromServers, BytesFromPeers: s.BytesFromPeers, BytesToPeers: s.BytesToPeers}, err
		},
	}
}

// withClients connects so many clients in each of the regions.
func withClients(ctx context.Context, c *cluster.Cluster, regions []string, each int, use func([]reader) error) error {
	var options []client.Options
	for _, region := range regions {
		options = append(options, slices.Repeat([]client.Options{{Region: region}}, each)...)
	}
	return c.WithClients(ctx, options, func(clients []*client.Client) error {
		var readers []reader
		for i, files := range clients {
			readers = append(readers, reader{
				region: options[i].Region,
				open:   func(ctx context.Context, path string) (fs.File, error) { return files.Open(ctx, path) },
				stats:  func() (client.Stats, error) { return files.Stats(), nil },
			})
		}
		return use(readers)
	})
}

// reading is what one reader did.
type reading struct {
	Region      string  `json:"region"`
	Seconds     float64 `json:"seconds"`
	Read        int     `json:"bytes_read"`
	FromServers uint64  `json:"bytes_from_servers"`
	FromPeers   uint64  `json:"bytes_from_peers"`
	ToPeers     uint64  `json:"bytes_to_peers"`
}

// rush is many readers of one file.
type rush struct {
	Size     int       `json:"file_bytes"`
	HomeLink int64     `json:"bytes_over_home_link"`
	Readings []reading `json:"readers"`
}

// publish writes a file to the home's partition, and returns its path from the root.
func publish(c *cluster.Cluster, name string, data []byte) (string, error) {
	if err := os.WriteFile(c.LocalPath(name), data, 0o644); err != nil {
		return "", err
	}
	return cluster.Home + "/" + name, tree.Sync(c.LocalPath(name))
}

// runRush starts all readers at once. With a limit, those that have not finished by then stop where they are.
func runRush(ctx context.Context, c *cluster.Cluster, readers []reader, path string, want []byte, limit time.Duration) (r rush, err error) {
	r = rush{Size: len(want), Readings: make([]reading, len(readers))}
	before, err := c.WANBytes(ctx, cluster.Home)
	if err != nil {
		return r, err
	}
	limited, cancel := ctx, func() {}
	if limit > 0 {
		limited, cancel = context.WithTimeout(ctx, limit)
	}
	defer cancel()
	start := time.Now()
	err = load.Each(len(readers), func(i int) error {
		read, err := readers[i].compare(limited, path, want)
		r.Readings[i] = reading{Region: readers[i].region, Seconds: time.Since(start).Seconds(), Read: read}
		if limited.Err() != nil && ctx.Err() == nil && !errors.Is(err, errWrongBytes) {
			return nil
		}
		return err
	})
	for i := range readers {
		s, failure := readers[i].stats()
		own := &r.Readings[i]
		own.FromServers, own.FromPeers, own.ToPeers, err = s.BytesFromServers, s.BytesFromPeers, s.BytesToPeers, errors.Join(err, failure)
	}
	after, failure := c.WANBytes(ctx, cluster.Home)
	r.HomeLink = after - before
	return r, errors.Join(err, failure)
}

var errWrongBytes = errors.New("wrong bytes were read")

// compare reads a file, and returns how much of it has been found right.
func (r reader) compare(ctx context.Context, path string, want []byte) (done int, err error) {
	file, err := r.open(ctx, path)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	for buffer := make([]byte, mebibyte/4); done < len(want); {
		part := buffer[:min(len(buffer), len(want)-done)]
		if _, err := io.ReadFull(file, part); err != nil {
			return done, err
		} else if !bytes.Equal(part, want[done:done+len(part)]) {
			return done, fmt.Errorf("%w: %s, after %d", errWrongBytes, path, done)
		}
		done += len(part)
	}
	return done, nil
}

func (r rush) each(figure func(reading) float64) (values []float64) {
	for _, one := range r.Readings {
		values = append(values, figure(one))
	}
	return values
}

func (r rush) times() []float64 { return r.each(func(one reading) float64 { return one.Seconds }) }

// uploads are in copies of the file.
func (r rush) uploads() []float64 {
	return r.each(func(one reading) float64 { return float64(one.ToPeers) / float64(r.Size) })
}

func (r rush) serverCopies() (copies float64) {
	for _, one := range r.Readings {
		copies += float64(one.FromServers) / float64(r.Size)
	}
	return copies
}

func newRushTable() *report.Table {
	return report.NewTable("Run", "Copies from servers", "Copies over the home's link", "Fastest, s", "Median, s", "Slowest, s", "Median upload, copies", "Largest upload, copies")
}

func (r rush) addRow(table *report.Table, name string) {
	times, uploads := r.times(), r.uploads()
	table.Row(name, r.serverCopies(), float64(r.HomeLink)/float64(r.Size), slices.Min(times), load.Median(times), slices.Max(times), load.Median(uploads), slices.Max(uploads))
}

func (r rush) readersTable() *report.Table {
	table := report.NewTable("Reader", "Seconds", "From servers, MiB", "From peers, MiB", "To peers, MiB")
	for i, one := range r.Readings {
		table.Row(fmt.Sprint(i+1, ", ", one.Region), one.Seconds, float64(one.FromServers)/mebibyte, float64(one.FromPeers)/mebibyte, float64(one.ToPeers)/mebibyte)
	}
	return table
}
