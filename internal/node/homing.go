package node

import (
	"context"
	"log/slog"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/clientcore"
	"globalfs/internal/cluster/config"
)

// The pause between looks for displaced files. It doubles while some are left and none moves.
const (
	minHomingPause = 2 * time.Second
	maxHomingPause = 16 * time.Second
)

// sendHome moves what was created in this region because its site could not take it. The region's leader
// does that as a client, which it is only while there is any.
func (n *node) sendHome(ctx context.Context) error {
	for pace.Sleep(ctx, minHomingPause) {
		if len(n.replica.Load().Displaced()) == 0 {
			continue
		}
		if err := n.sendAllHome(ctx); err != nil && ctx.Err() == nil {
			n.Log.Warn("cannot move files to their sites yet", "error", err)
			pace.Sleep(ctx, maxHomingPause)
		}
	}
	return nil
}

func (n *node) sendAllHome(ctx context.Context) error {
	members := n.record.live.Now()
	region, _ := members.Region(n.region())
	client, err := clientcore.Open(ctx, clientcore.Options{
		File: members, Credentials: n.credentials, Region: region, NoCache: true, MemoryBytes: config.MinMemoryCache, Log: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return err
	}
	for pause := time.Duration(0); pace.Sleep(ctx, pause); {
		displaced := n.replica.Load().Displaced()
		if len(displaced) == 0 {
			break
		}
		pause = min(max(2*pause, minHomingPause), maxHomingPause)
		for site, inos := range displaced {
			moved, err := client.SendHome(ctx, site, inos)
			if moved > 0 {
				pause = 0
				n.Log.Info("moved files to their site", "site", members.PartitionName(site), "trees", moved)
			}
			if err != nil && ctx.Err() == nil {
				n.Log.Warn("cannot move some files to their site yet", "site", members.PartitionName(site), "error", err)
			}
		}
	}
	return client.Close()
}
