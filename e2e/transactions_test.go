package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/base/pace"
	"globalfs/internal/testing/history/bank"
	"globalfs/internal/testing/testcluster"
)

// tellers has a client in each region.
func tellers(t *testing.T, c *testcluster.Cluster) map[string]*client.Client {
	clients := map[string]*client.Client{}
	for _, region := range regions {
		files, err := client.Connect(t.Context(), client.Options{ClusterFile: c.Dir.ClusterFile(), Region: region})
		must(t, err)
		t.Cleanup(func() { must(t, files.Close()) })
		clients[region] = files
	}
	return clients
}

func openBank(t *testing.T, c *testcluster.Cluster, files *client.Client, partitions ...string) *bank.Bank {
	var paths []string
	for _, partition := range partitions {
		paths = append(paths, c.NewDir(partition)+"/account")
	}
	b, err := bank.Open(t.Context(), files, paths...)
	must(t, err)
	return b
}

func throughMount(c *testcluster.Cluster, region string) func(string) ([]byte, error) {
	return func(path string) ([]byte, error) { return os.ReadFile(c.Path(region, path)) }
}

// watchBank has a mount read the accounts until ctx ends, and returns the first error that counts.
func watchBank(ctx context.Context, b *bank.Bank, read func(string) ([]byte, error), counts func(error) bool) error {
	for pace.Sleep(ctx, 5*time.Millisecond) {
		if err := b.Watch(read); counts(err) {
			return err
		}
	}
	return nil
}

func TestTransfersKeepTheirTotalAndMountsSeeThemWhole(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	ctx, clients := t.Context(), tellers(t, c)
	var banks errgroup.Group
	for _, load := range []struct {
		accounts, tellers []string
		turns             int
	}{
		{[]string{west, west, west}, []string{west, west, west}, 30},
		{[]string{west, east, global, europe}, []string{west, east}, 3},
	} {
		b := openBank(t, c, clients[west], load.accounts...)
		var work errgroup.Group
		for _, region := range load.tellers {
			work.Go(func() (err error) {
				for turn := 0; turn < load.turns && err == nil; turn++ {
					if err = b.Transfer(ctx, clients[region]); turn%3 == 1 {
						err = errors.Join(err, b.Audit(ctx, clients[region]))
					}
				}
				return err
			})
		}
		watching, stop := context.WithCancel(ctx)
		banks.Go(func() error {
			return watchBank(watching, b, throughMount(c, west), func(err error) bool { return err != nil })
		})
		banks.Go(func() error {
			defer stop()
			if err := work.Wait(); err != nil {
				return err
			}
			transfers, err := b.Verify(throughMount(c, europe))
			if want := int64(len(load.tellers) * load.turns); err == nil && transfers != want {
				return fmt.Errorf("%d transfers have committed; want %d", transfers, want)
			}
			return err
		})
	}
	must(t, banks.Wait())
}
