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
	"globalfs/internal/bank"
	"globalfs/internal/pace"
	"globalfs/internal/testcluster"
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
	watching, stop := context.WithCancel(ctx)
	defer stop()
	var work, watchers errgroup.Group
	type load struct {
		from  []string
		turns int
	}
	loads := map[*bank.Bank]load{
		openBank(t, c, clients[west], west, west, west):           {[]string{west, west, west}, 30},
		openBank(t, c, clients[west], west, east, global, europe): {[]string{west, east}, 3},
	}
	for b, l := range loads {
		for _, region := range l.from {
			work.Go(func() (err error) {
				for turn := 0; turn < l.turns && err == nil; turn++ {
					if err = b.Transfer(ctx, clients[region]); turn%3 == 1 {
						err = errors.Join(err, b.Audit(ctx, clients[region]))
					}
				}
				return err
			})
		}
		watchers.Go(func() error {
			return watchBank(watching, b, throughMount(c, west), func(err error) bool { return err != nil })
		})
	}
	err := work.Wait()
	stop()
	must(t, errors.Join(err, watchers.Wait()))
	for b, l := range loads {
		transfers, err := b.Verify(throughMount(c, europe))
		if want := int64(len(l.from) * l.turns); transfers != want {
			err = errors.Join(err, fmt.Errorf("%d transfers have committed; want %d", transfers, want))
		}
		must(t, err)
	}
}
