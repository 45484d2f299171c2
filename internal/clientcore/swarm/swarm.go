// Package swarm lets mounts fetch blocks from each other, nearest first, so that many readers cost the servers
// about one. It trusts no other mount: none is told a block's name, each must prove that it knows it, and every block
// is verified. Whatever peers and the index do, a fetch ends with the servers' answer at worst. It knows nothing of files.
package swarm

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/clientcore/swarm/index"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

// Cache has the blocks that a mount can serve.
type Cache interface {
	Get(block.Name) (block.Block, bool)
	Contains(block.Name) bool
}

// Settings are what a user chooses.
type Settings struct {
	Datacenter string
	// Listen is IP:PORT. Without the IP, peers are told the one that leads to the region's nodes. Port 0 is any.
	// If it is empty, only that IP is bound.
	Listen string
	// UploadRate is in bytes a second; 0 for no limit.
	UploadRate int64
}

// Check finds the mistakes that need no network to be seen.
func (s Settings) Check() error {
	if len(s.Datacenter) > index.MaxDatacenter || s.UploadRate < 0 {
		return fmt.Errorf("a datacenter's name has at most %d bytes, and an upload rate is not negative", index.MaxDatacenter)
	}
	_, err := parseListen(s.Listen)
	return err
}

// Options describe a mount.
type Options struct {
	Settings
	Cluster     *config.Live
	Region      partition.ID
	Credentials *pki.Credentials
	Cache       Cache // nil for a mount that does not serve
	Log         *slog.Logger
}

// Stats are counts since the start.
type Stats struct{ Downloaded, Uploaded, Uploads, Avoided uint64 }

// Swarm is one mount's part in it, and is safe for concurrent use.
type Swarm struct {
	options    Options
	self       peerwire.Mount
	directory  *directory
	peers      *peerSet
	shares     *shares
	uploads    *uploads
	onLoopback func() bool

	nearPatience, farPatience time.Duration // the least that a peer gets
	downloaded                atomic.Uint64

	life    context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup

	mu    sync.Mutex // guards the lanes, and the start of workers
	lanes map[partition.ID]*lane
}

// Join starts to listen, if the mount serves. It waits for nobody.
func Join(o Options) (*Swarm, error) {
	if err := o.Check(); err != nil {
		return nil, err
	}
	s := &Swarm{
		options: o, self: peerwire.Mount{Region: int16(o.Region), Datacenter: o.Datacenter},
		shares: newShares(), uploads: newUploads(o.UploadRate), lanes: map[partition.ID]*lane{},
		nearPatience: minNearPatience, farPatience: minFarPatience,
	}
	s.life, s.stop = context.WithCancel(context.Background())
	if o.Cache != nil {
		if err := s.listen(); err != nil {
			s.stop()
			return nil, err
		}
	}
	s.onLoopback = sync.OnceValue(s.isOnLoopback)
	s.directory, s.peers = newDirectory(o), newPeerSet(o)
	s.workers.Go(s.maintain)
	return s, nil
}

// Stats returns the mount's counts.
func (s *Swarm) Stats() Stats {
	return Stats{Downloaded: s.downloaded.Load(), Uploaded: s.uploads.bytes.Load(), Uploads: s.uploads.count.Load(), Avoided: s.peers.avoided.Load()}
}

// Close fails the fetches that are left, and withdraws what the mount has announced.
func (s *Swarm) Close() {
	s.mu.Lock()
	s.stop()
	var unstarted []*Fetch
	for _, l := range s.lanes {
		unstarted = append(unstarted, l.abandon()...)
	}
	s.mu.Unlock()
	for _, f := range unstarted {
		f.Done(block.Block{}, context.Canceled)
	}
	s.workers.Wait()
	s.leave()
	s.peers.close()
	s.directory.close()
}
