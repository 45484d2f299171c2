package storagenode

import (
	"context"
	"errors"
	"time"

	"globalfs/datastore/storagenode/internal/disk"
	"globalfs/partition"
)

const (
	mendedPerRound = 256
	// The pause after a try grows with its length, so a long list of hopeless copies keeps nobody busy.
	mendRestFactor = 10
)

// mend replaces the copies that are listed as damaged. It sleeps while there are none.
func (n *Node) mend(ctx context.Context) {
	for pause := minRetryPause; ; {
		if n.store.DamagedCount() == 0 {
			if pause = minRetryPause; !await(ctx, n.damageFound) {
				return
			}
		}
		start := time.Now()
		if err := n.mendAll(ctx); err != nil && ctx.Err() == nil {
			n.log.Error("cannot mend damaged blocks", "error", err)
		}
		if n.store.DamagedCount() > 0 {
			if !await(ctx, time.After(max(pause, min(mendRestFactor*time.Since(start), n.tuning.ScrubRest)))) {
				return
			}
			pause = min(2*pause, n.tuning.RetryPause)
		}
	}
}

func (n *Node) mendAll(ctx context.Context) error {
	for from := new(disk.Key); from != nil; {
		var keys []disk.Key
		start := *from
		from = nil
		err := n.store.Damaged(start, func(key disk.Key) bool {
			if len(keys) == mendedPerRound {
				from = &key
				return false
			}
			keys = append(keys, key)
			return true
		})
		if err != nil {
			return err
		}
		if err := n.mendRound(ctx, keys); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) mendRound(ctx context.Context, keys []disk.Key) error {
	wanted := map[partition.ID][]disk.Listed{}
	for _, key := range keys {
		// The failure may have been a passing one, or of a copy that has been replaced since.
		b, err := n.readVerified(key, nil)
		if err != nil && !errors.Is(err, disk.ErrAbsent) {
			wanted[key.Partition] = append(wanted[key.Partition], disk.Listed{Key: key, Stamp: b.Stamp})
		} else if err := n.store.SetDamaged(key, false); err != nil {
			return err
		}
		if err := n.repairPace.spend(ctx, max(len(b.Data), minBlockCost), n.tuning.RepairRate); err != nil {
			return err
		}
	}
	for p, blocks := range wanted {
		if _, err := n.fetch(ctx, p, blocks); err != nil {
			return err
		}
		signal(n.garbageMade)
	}
	return nil
}
