package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"

	"globalfs/internal/base/pace"
	"globalfs/internal/clientcore"
)

const (
	watchColumns      = "%10v %10v %12v %10v %9v %10v %9v %7v %7v %10v\n"
	watchLinesPerPage = 24
)

// watchStats prints a line each second: the rates since the last, or with asJSON the counts as they are.
func watchStats(ctx context.Context, out io.Writer, read func() (clientcore.Stats, error), asJSON bool) error {
	before, err := read()
	for line, since := 0, time.Now(); err == nil && pace.Sleep(ctx, time.Second); line++ {
		var now clientcore.Stats
		if now, err = read(); err != nil {
			break
		}
		if asJSON {
			err = json.NewEncoder(out).Encode(now)
			continue
		}
		if line%watchLinesPerPage == 0 {
			fmt.Fprintf(out, watchColumns, "SENT/s", "FETCHED/s", "FROM-PEERS/s", "TO-PEERS/s", "READS/s", "COMMITS/s", "RECALLS/s", "GRANTS", "LOST", "QUEUED")
		}
		seconds := time.Since(since).Seconds()
		// A count falls if the mount has been replaced.
		rate := func(now, before uint64) uint64 { return uint64(float64(now-min(now, before))/seconds + 0.5) }
		_, err = fmt.Fprintf(out, watchColumns,
			humanize.IBytes(rate(now.BytesToServers, before.BytesToServers)), humanize.IBytes(rate(now.BytesFromServers, before.BytesFromServers)),
			humanize.IBytes(rate(now.BytesFromPeers, before.BytesFromPeers)), humanize.IBytes(rate(now.BytesToPeers, before.BytesToPeers)),
			rate(now.MetadataReads, before.MetadataReads), rate(now.Commands, before.Commands), rate(now.Recalls, before.Recalls),
			now.Grants, now.LostUpdates, humanize.IBytes(uint64(now.DirtyBytes)))
		before, since = now, time.Now()
	}
	return err
}
