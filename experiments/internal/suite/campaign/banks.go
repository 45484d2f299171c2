package campaign

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/ledger"
	"globalfs/internal/testing/history/bank"
)

const (
	accountsPerBank = 4
	// A transaction goes on until its context ends. This outlasts the longest fault.
	transactionPatience = 30 * time.Second
	// Tellers who need the WAN rest for up to this long, or an audit would hardly ever find all accounts unchanged.
	farThinkTime = 3 * time.Second
	auditOneIn   = 3
)

// branch is a bank whose accounts are in one partition, or in all.
type branch struct {
	*bank.Bank
	where   string
	regions []string // that have tellers
	rest    time.Duration
}

const everywhere = "across partitions"

func (c *campaign) openBanks(ctx context.Context) error {
	return c.WithClient(ctx, client.Options{Region: cluster.Home}, func(files *client.Client) error {
		open := func(b branch, partitions ...string) (err error) {
			var paths []string
			for i := range accountsPerBank {
				dir, err := c.MakeDir(partitions[i%len(partitions)], fmt.Sprint("bank", len(c.branches), "-", i))
				if err != nil {
					return err
				}
				paths = append(paths, path.Join(dir, "account"))
			}
			b.Bank, err = bank.Open(ctx, files, paths...)
			c.branches = append(c.branches, b)
			return err
		}
		err := errors.Join(
			open(branch{where: everywhere, regions: c.Regions(), rest: farThinkTime}, append(c.Regions(), cluster.Global)...),
			open(branch{where: "in the global partition", regions: c.Regions(), rest: farThinkTime / 2}, cluster.Global),
		)
		for _, region := range c.Regions() {
			err = errors.Join(err, open(branch{where: "in a region", regions: []string{region, region}, rest: 4 * thinkTime}, region))
		}
		return err
	})
}

// serveBanks runs one client's tellers. Their calls run to their end while ctx lasts, and new ones begin while working does.
func (c *campaign) serveBanks(ctx, working context.Context, region string) error {
	return c.WithClient(ctx, client.Options{Region: region}, func(files *client.Client) error {
		var tellers errgroup.Group
		for _, b := range c.branches {
			for _, from := range b.regions {
				if from != region {
					continue
				}
				tellers.Go(func() error {
					for lab.Pause(working, rand.N(b.rest)) == nil {
						c.tell(ctx, files, b, region)
					}
					return nil
				})
			}
		}
		return tellers.Wait()
	})
}

func (c *campaign) tell(ctx context.Context, files *client.Client, b branch, region string) {
	ctx, cancel := context.WithTimeout(ctx, transactionPatience)
	defer cancel()
	start, step, do := time.Now(), "transfer ", b.Transfer
	if rand.N(auditOneIn) == 0 {
		step, do = "check the total ", b.Audit
	} else if b.where == everywhere {
		defer c.watch.begin(transacting, append(c.Config.NodeNames(), c.Regions()...))(nil)
	}
	err := do(ctx, files)
	if errors.Is(err, context.DeadlineExceeded) {
		err = errors.Join(syscall.ETIMEDOUT, err)
	}
	c.tally.note(step+b.where, region, start, err)
}

// watchBanks returns a step that reads a bank through a region's mount.
func (c *campaign) watchBanks(region string) func(*ledger.Mount) {
	return func(mount *ledger.Mount) {
		b, start := c.branches[rand.N(len(c.branches))], time.Now()
		c.tally.note("read accounts through a mount", region, start, b.Watch(mount.ReadFile))
	}
}

// verifyBanks returns how many transfers have committed.
func (c *campaign) verifyBanks(ctx context.Context, files *client.Client) (transfers int64, err error) {
	for _, b := range c.branches {
		count, failure := b.Verify(ledger.ThroughAPI(ctx, files).ReadFile)
		transfers, err = transfers+count, errors.Join(err, failure, b.Audit(ctx, files))
	}
	return transfers, err
}
