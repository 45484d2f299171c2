package cooperation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/dev/wan"
)

const (
	linkRate        = "6Mbit"
	plainRoundTrip  = 100 * time.Millisecond
	readingRegions  = 5
	clientsInRegion = 3
	thinLinksTarget = 1.8
)

type thinFigures struct {
	Plain    float64 `json:"plain_tcp_seconds"`
	Together rush    `json:"with_cooperation"`
	Alone    rush    `json:"without_cooperation"`
}

// ThinLinks has clients in several regions read a file of another, with every region's link capped.
func ThinLinks(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	var f thinFigures
	data := tree.Content("thin", l.Size(50, 5)*1e6)
	options := cluster.Options{Regions: readingRegions + 1, Flags: []string{"--nodes", "1", "--bandwidth", linkRate}}
	err := cluster.With(ctx, l, options, func(ctx context.Context, c *cluster.Cluster) error {
		path, err := publish(c, "file", data)
		if err != nil {
			return err
		}
		measure := func(result *rush, path string, limit time.Duration) error {
			return withClients(ctx, c, wan.Regions[1:][:readingRegions], clientsInRegion, func(readers []reader) (err error) {
				*result, err = runRush(ctx, c, readers, path, data, limit)
				return err
			})
		}
		// The plain transfer has links of its own, so it can run meanwhile.
		err = load.Each(2, func(i int) (err error) {
			if i == 0 {
				return measure(&f.Together, together+"/"+path, 0)
			}
			f.Plain, err = plainTransfer(ctx, data)
			return err
		})
		if err != nil {
			return err
		}
		l.Progress("plain TCP %.1f s, median reader %.1f s, %.2f copies from the servers", f.Plain, load.Median(f.Together.times()), f.Together.serverCopies())
		return measure(&f.Alone, path, time.Duration(thinLinksTarget*f.Plain*float64(time.Second)))
	})
	if err != nil {
		return nil, err
	}
	return f.page(), nil
}

// plainTransfer times one TCP connection between two regions, from the dial to the last byte.
func plainTransfer(ctx context.Context, data []byte) (seconds float64, err error) {
	rate, errRate := wan.ParseBandwidth(linkRate)
	sender, errSender := net.Listen("tcp", "127.0.0.1:0")
	entrance, errEntrance := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(errRate, errSender, errEntrance); err != nil {
		return 0, err
	}
	defer sender.Close()
	network := wan.New([]string{"a", "b"}, wan.Options{Bandwidth: rate, RoundTrip: func(_, _ string) time.Duration { return plainRoundTrip }})
	defer network.Close()
	network.Carry(entrance, "a", "b", sender.Addr().String())
	go func() {
		if conn, err := sender.Accept(); err == nil {
			_, _ = conn.Write(data) // the receiver notices a failure
			_ = conn.Close()
		}
	}()
	start := time.Now()
	conn, err := net.Dial("tcp", entrance.Addr().String())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	_, err = io.CopyN(io.Discard, conn, int64(len(data)))
	return time.Since(start).Seconds(), err
}

func (f thinFigures) page() *report.Report {
	page := report.New("One file over thin links", fmt.Sprintf("%d cold clients of the Go API, %d in each of %d regions, open one file of %d MB in the partition of %s "+
		"at the same moment, under `%s`, and compare all its bytes. The cluster is `dev --regions %d --nodes 1 --bandwidth %s`, whose round trips "+
		"are from 25 to 225 ms. The yardstick is one TCP connection over such links at %v.",
		len(f.Together.Readings), clientsInRegion, readingRegions, f.Together.Size/1e6, cluster.Home, together, readingRegions+1, linkRate, plainRoundTrip), f)
	targets, table := report.NewTargetTable(), newRushTable()
	targets.Judge("Median time, in plain transfers", load.Median(f.Together.times())/f.Plain, report.AtMost(thinLinksTarget))
	f.Together.addRow(table, "With cooperation")
	page.Table(targets)
	page.Text("The plain transfer took %s s.", report.Number(f.Plain))
	page.Table(table)

	// What has arrived counts, though a reader may not have got to it.
	stoppedAt := load.Median(f.Alone.times())
	arrived := f.Alone.each(func(one reading) float64 { return float64(one.FromServers) / float64(f.Alone.Size) })
	projected := f.Alone.each(func(one reading) float64 { return one.Seconds * float64(f.Alone.Size) / float64(one.FromServers) })
	page.Text("The same run without cues, and so without cooperation, was stopped at the target, after %s s. The median client then had %s%% of the file.\n"+
		"At that rate it would have needed %s s, or %s plain transfers: that is a projection.",
		report.Number(stoppedAt), report.Number(100*load.Median(arrived)), report.Number(load.Median(projected)), report.Number(load.Median(projected)/f.Plain))
	plot := report.Plot{Name: "times", Title: "Each reader's time", Unit: "seconds"}
	plot.Add("plain TCP", "one connection", f.Plain)
	for i, one := range f.Together.Readings {
		plot.Add("with cooperation", one.Region, one.Seconds)
		plot.Add("without, projected", one.Region, projected[i])
	}
	page.Plot(plot)
	page.Table(f.Together.readersTable())
	return page
}
