//go:build long

package e2e

import (
	"context"
	"errors"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/admin/status"
	"globalfs/internal/testing/history/bank"
	"globalfs/internal/testing/testcluster"
)

func TestTransfersKeepTheirTotalUnderFaults(t *testing.T) {
	c := testcluster.Shared(t)
	clients := tellers(t, c)
	b := openBank(t, c, clients[west], west, east, europe, global)
	working, stop := context.WithCancel(t.Context())
	defer stop()
	isBroken := func(err error) bool { return errors.Is(err, bank.ErrBroken) }
	var load errgroup.Group
	var done atomic.Int64
	for _, region := range regions {
		load.Go(func() error {
			for working.Err() == nil {
				if err := b.Transfer(working, clients[region]); isBroken(err) {
					return err
				} else if err == nil {
					done.Add(1)
				}
			}
			return nil
		})
	}
	load.Go(func() error { return watchBank(working, b, throughMount(c, east), isBroken) })
	awaitTransfers := func() {
		goal := done.Load() + 2
		testcluster.Eventually(t, func() error {
			if done.Load() < goal {
				return errors.New("the transfers make no progress")
			}
			return nil
		})
	}

	awaitTransfers()
	var report status.Report
	c.AwaitStatus(func(now status.Report) bool {
		report = now
		return now.GlobalLeader != "" && now.Regions[1].Leader != ""
	})
	c.Fault("kill", report.GlobalLeader)
	if !strings.HasPrefix(report.GlobalLeader, east) { // or that region could lose its quorum
		c.Fault("kill", report.Regions[1].Leader)
	}
	awaitTransfers()
	c.Fault("cut", europe)
	time.Sleep(3 * time.Second)
	c.Fault("heal", europe)
	awaitTransfers()
	stop() // which leaves the last transfers in doubt
	must(t, load.Wait())
	c.Mend()
	// Each region's audit comes after its own client's last transfer is decided.
	for _, region := range regions {
		must(t, b.Audit(t.Context(), clients[region]))
	}
	testcluster.Eventually(t, func() error {
		_, err := b.Verify(throughMount(c, west))
		return err
	})
}

// The region is cut off once the transaction has read it, so it can't vote. The client does not stay for the decision.
func TestATransactionThatARegionCannotVoteOnIsAborted(t *testing.T) {
	c := testcluster.Shared(t)
	files, near, far := tellers(t, c)[west], c.NewDir(west)+"/f", c.NewDir(europe)+"/f"
	for _, path := range []string{near, far} {
		writeSynced(t, c.Path(west, path), []byte("whole"))
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	ended := make(chan error, 1)
	truncate := func(tx *client.Tx) error { return errors.Join(tx.Truncate(near, 0), tx.Truncate(far, 0)) }
	read, cut := make(chan struct{}), make(chan struct{})
	go func() {
		ended <- files.Transact(ctx, func(tx *client.Tx) error {
			err := truncate(tx)
			close(read)
			<-cut
			return err
		})
	}()
	<-read
	c.Fault("cut", europe)
	close(cut)

	// Only what it has touched is frozen, which a read-only transaction finds.
	testcluster.Eventually(t, func() error {
		probe, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		err := files.Transact(probe, func(tx *client.Tx) error { _, err := tx.Stat(near); return err })
		if !errors.Is(err, context.DeadlineExceeded) {
			return errors.Join(errors.New("the file is not frozen"), err)
		}
		return nil
	})
	cancel()
	if err := <-ended; !errors.Is(err, context.Canceled) {
		t.Errorf("the transaction gave %v", err)
	}
	writeSynced(t, c.Path(west, near+"2"), nil)
	must(t, holds(c.Path(west, near), []byte("whole")))
	must(t, os.Chmod(c.Path(west, near), 0o600)) // which waits for the abort
	c.Mend()
	must(t, errors.Join(holds(c.Path(europe, far), []byte("whole")), holds(c.Path(europe, near), []byte("whole"))))
}
