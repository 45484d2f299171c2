package client_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// A few contents are written, removed and moved again and again, so that the same blocks are garbage at
// one moment and live at the next.
func TestCollectionTakesNoLiveBlock(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--regions", "2", "--nodes", "1", "--wan=false")
	ctx, config := t.Context(), c.Dir.ClusterFile()
	connect := func(o client.Options) *client.Client {
		o.ClusterFile, o.Region = config, "us-west"
		files, err := client.Connect(ctx, o)
		must(t, err)
		t.Cleanup(func() { must(t, files.Close()) })
		return files
	}
	reader := connect(client.Options{NoCache: true})
	dirs := []string{c.NewDir("global"), c.NewDir("us-west"), c.NewDir("us-east")}

	var writers errgroup.Group
	collected := make(chan struct{})
	for w, options := range []client.Options{{}, {NoCache: true}} {
		writer, random := connect(options), rand.New(rand.NewPCG(uint64(w), 0))
		writers.Go(func() error {
			for {
				data := slices.Repeat(fmt.Append(nil, w, random.IntN(8), ";"), 20_000)
				from, to := fmt.Sprint(dirs[random.IntN(3)], "/new", w), fmt.Sprint(dirs[random.IntN(3)], "/old", w)
				if err := writer.WriteFile(ctx, from, data, 0o644); err != nil {
					return err
				}
				if err := writer.Rename(ctx, from, to); err != nil {
					return err
				}
				if got, err := reader.ReadFile(ctx, to); err != nil || !bytes.Equal(got, data) {
					return fmt.Errorf("read %d other bytes: %w", len(got), err)
				}
				select {
				case <-collected:
					return nil
				default:
					if err := writer.Truncate(ctx, to, int64(random.IntN(2))); err != nil {
						return err
					}
				}
			}
		})
	}
	for range 2 {
		if result := testcluster.Run(t, "gc", "--config", config); result.Code != 0 {
			t.Errorf("gc gave %+v", result)
		}
	}
	close(collected)
	must(t, writers.Wait())
	testcluster.MustRun(t, "fsck", "--config", config)
}
