package cooperation

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
)

const insertedAt = 1000

// version is what writing and reading one state of a file moved.
type version struct {
	Name    string `json:"name"`
	Size    int    `json:"bytes"`
	Sent    uint64 `json:"bytes_to_servers"`
	Fetched uint64 `json:"bytes_from_servers"`
	data    []byte
}

func (v *version) percent(bytes uint64) float64 { return 100 * float64(bytes) / float64(v.Size) }

// Edits writes and reads a file, and then a changed version of it.
func Edits(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	original := tree.Content("edits", l.Size(40, 8)*mebibyte)
	pairs := [][]*version{{
		{Name: "random bytes", data: original},
		{Name: "with an insertion", data: slices.Concat(original[:insertedAt], []byte("a few bytes"), original[insertedAt:])},
	}}
	var releases []*version
	for _, path := range l.Releases {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		releases = append(releases, &version{Name: filepath.Base(path), data: data})
	}
	if releases != nil {
		pairs = append(pairs, releases)
	}
	err := cluster.With(ctx, l, cluster.Options{Regions: 3}, func(ctx context.Context, c *cluster.Cluster) error {
		for i, pair := range pairs {
			for _, v := range pair {
				if err := v.move(ctx, c, fmt.Sprint("file", i)); err != nil {
					return err
				}
				l.Progress("%s: sent %.1f%%, fetched %.1f%%", v.Name, v.percent(v.Sent), v.percent(v.Fetched))
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return editsPage(pairs), nil
}

func (v *version) move(ctx context.Context, c *cluster.Cluster, name string) error {
	writer, reader := c.Path(cluster.Home), mountReader(farRegion, &cluster.Mount{Dir: c.Path(farRegion)})
	sentBefore, errSent := cluster.MountStats(writer)
	fetchedBefore, errFetched := reader.stats()
	path, err := publish(c, name, v.data)
	if err := errors.Join(errSent, errFetched, err); err != nil {
		return err
	}
	_, err = reader.compare(ctx, path, v.data)
	errCopies := c.AwaitHealthy(ctx) // the last copy is sent in the background
	sent, errSent := cluster.MountStats(writer)
	fetched, errFetched := reader.stats()
	v.Size, v.Sent, v.Fetched = len(v.data), sent.BytesToServers-sentBefore.BytesToServers, fetched.BytesFromServers-fetchedBefore.BytesFromServers
	return errors.Join(err, errCopies, errSent, errFetched)
}

func editsPage(pairs [][]*version) *report.Report {
	page := report.New("What a changed file moves", fmt.Sprintf("The mount of %s writes a file to its region's partition, and the mount of %s reads it. "+
		"Then the file is written again whole, with other contents, and read again. The insertion is at byte %d. Bytes sent count all three copies, "+
		"so a new file sends 300%% of its size.", cluster.Home, farRegion, insertedAt), pairs)
	edited, targets := pairs[0][1], report.NewTargetTable()
	targets.Judge("Sent after the insertion, % of the file", edited.percent(edited.Sent), report.AtMost(5))
	targets.Judge("Fetched after the insertion, % of the file", edited.percent(edited.Fetched), report.AtMost(5))
	table := report.NewTable("Contents", "MiB", "Sent, %", "Fetched, %")
	plot := report.Plot{Name: "moved", Title: "Bytes moved for each version", Unit: "% of the file"}
	for _, v := range slices.Concat(pairs...) {
		table.Row(v.Name, float64(v.Size)/mebibyte, v.percent(v.Sent), v.percent(v.Fetched))
		plot.Add("sent", v.Name, v.percent(v.Sent))
		plot.Add("fetched", v.Name, v.percent(v.Fetched))
	}
	page.Table(targets)
	page.Table(table)
	if len(pairs) > 1 {
		later := pairs[1][1]
		page.Text("After the earlier release, a reader of the later one saves %s%%. A block is about 256 KiB, and one changed byte makes it another,\n"+
			"so the saving depends on how far apart the changes are. A new date or directory name in every header of a tar leaves none.", report.Number(100-later.percent(later.Fetched)))
	} else {
		page.Text("No releases were compared: `--releases` was not given.")
	}
	page.Plot(plot)
	return page
}
