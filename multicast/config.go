package multicast

import (
	"cmp"
	"io"
	"log/slog"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/multicast/disk"
)

// Config describes one node. The members of its rings are the cluster's nodes that hold metadata.
type Config struct {
	Cluster     *config.Live
	Self        config.Node
	Birth       *Birth // how to start in an empty directory; if nil, the files must be there
	Dir         string // for its logs and its checkpoint; no other process may use it
	Credentials *pki.Credentials
	Machine     StateMachine
	Log         *slog.Logger

	// Tick is the unit of all timeouts, by default 100 ms. A regional leader counts as lost after
	// 12 ticks of silence, and a global one after 30.
	Tick time.Duration
	// CheckpointBytes is the least that the regional log grows between checkpoints, by default 16 MiB.
	// It also grows by at least the size of the last checkpoint.
	CheckpointBytes int64
	// SegmentBytes is the size of a log file, and so the unit of trimming, by default 8 MiB.
	SegmentBytes int64
	// CacheBytes is the memory for the newest entries of each log, by default 4 MiB.
	CacheBytes int
}

// Birth is how a replica begins. With neither field set, it waits for its rings to take it in.
// It must never have been a member under the same incarnation.
type Birth struct {
	Founders *config.Cluster // it starts both rings of a new cluster, with these
	Seed     *Seed           // it starts the ring of a new region, alone
}

// Seed is the state from which a new region starts, which has had all global entries up to an index.
type Seed struct {
	State  io.Reader
	Global Index
}

func (c Config) withDefaults() Config {
	c.Log = cmp.Or(c.Log, slog.New(slog.DiscardHandler))
	c.Tick = cmp.Or(c.Tick, 100*time.Millisecond)
	c.CheckpointBytes = cmp.Or(c.CheckpointBytes, 16<<20)
	c.SegmentBytes = min(cmp.Or(c.SegmentBytes, 8<<20), 1<<30) // a record holds offsets in 32 bits
	c.CacheBytes = cmp.Or(c.CacheBytes, 4<<20)
	return c
}

func (c Config) openDir() (disk.Dir, error) {
	if c.Cluster.Now().Storage == config.StorageMemory {
		return disk.Unsynced(disk.NewMemory()), nil
	}
	dir, err := disk.OpenDir(c.Dir)
	if err == nil && c.Cluster.Now().Storage == config.StorageAsync {
		dir = disk.Unsynced(dir)
	}
	return dir, err
}
