package clientcore

import (
	"context"
	"sync"
	"sync/atomic"

	"globalfs/datastore/block"
	"globalfs/internal/clientcore/swarm"
	"globalfs/partition"
	"globalfs/partition/cue"
)

// Cooperation says how a client takes part in cooperative caching.
type Cooperation struct {
	// Always is for all reads, and not only for those under the cue Hotspot.
	Always               bool
	NoServe              bool
	Datacenter, Listen   string
	UploadBytesPerSecond int64
}

func (o Cooperation) settings() swarm.Settings {
	return swarm.Settings{Datacenter: o.Datacenter, Listen: o.Listen, UploadRate: o.UploadBytesPerSecond}
}

// Check finds the mistakes that need no network to be seen.
func (o Cooperation) Check() error { return o.settings().Check() }

// cooperation joins the swarm when that is first needed, so that other clients open no port.
type cooperation struct {
	joining sync.Once
	swarm   atomic.Pointer[swarm.Swarm]
}

func (b *blocks) startCooperation() (err error) {
	o := b.client.options.Cooperation
	if err := o.Check(); err != nil || !o.Always {
		return err
	}
	b.cooperation.joining.Do(func() { err = b.join(!o.NoServe) })
	if s := b.cooperation.swarm.Load(); s != nil && b.cache != nil {
		for _, name := range b.cache.LatestOnDisk(swarm.MaxShares) {
			s.Offer(name)
		}
	}
	return err
}

func (b *blocks) join(serve bool) error {
	c := b.client
	o := swarm.Options{Settings: c.options.Cooperation.settings(), Cluster: c.cluster, Region: c.region, Credentials: c.options.Credentials, Log: c.options.Log}
	if serve && b.cache != nil {
		o.Cache = b.cache
	}
	s, err := swarm.Join(o)
	b.cooperation.swarm.Store(s)
	return err
}

// swarmFor returns nil if a call does not cooperate.
func (b *blocks) swarmFor(ctx context.Context) *swarm.Swarm {
	o := &b.client.options
	if !o.Cooperation.Always && !cue.From(ctx).Hotspot {
		return nil
	}
	b.cooperation.joining.Do(func() {
		if err := b.join(!o.Cooperation.NoServe); err != nil {
			o.Log.Warn("this mount will fetch blocks from others, and serve none", "error", err)
			_ = b.join(false) // the settings have been checked
		}
	})
	return b.cooperation.swarm.Load()
}

func (b *blocks) stopCooperation() {
	b.cooperation.joining.Do(func() {})
	if s := b.cooperation.swarm.Load(); s != nil {
		s.Close()
	}
}

// requestShared is request through the swarm, where each block has a fetch of its own.
func (b *blocks) requestShared(s *swarm.Swarm, id partition.ID, names []block.Name) map[block.Name]*fetch {
	fetches := make(map[block.Name]*fetch, len(names))
	var wanted []*swarm.Fetch
	b.mu.Lock()
	for _, name := range names {
		f := b.existing(id, name)
		if f == nil {
			f = b.newSharedFetch(id, name)
			b.fetching[placedBlock{id, name}], wanted = f, append(wanted, f.shared)
		}
		fetches[name] = f
	}
	b.mu.Unlock()
	s.Start(wanted...)
	return fetches
}

func (b *blocks) newSharedFetch(id partition.ID, name block.Name) *fetch {
	f, names := &fetch{done: make(chan struct{})}, []block.Name{name}
	f.shared = &swarm.Fetch{
		Partition: id, Name: name,
		FromServers: func(ctx context.Context) (block.Block, error) {
			found, err := b.fetch(ctx, id, names)
			if err != nil {
				return block.Block{}, err
			}
			return found[0], nil
		},
		Done: func(found block.Block, err error) {
			if err != nil {
				b.settle(f, id, names, nil, err)
			} else {
				b.settle(f, id, names, []block.Block{found}, nil)
			}
		},
	}
	return f
}

// hurry takes fetches out of the swarm's random order, as a reader waits for them.
func (b *blocks) hurry(fetches map[block.Name]*fetch) {
	s := b.cooperation.swarm.Load()
	if s == nil {
		return
	}
	for _, f := range fetches {
		if f.shared != nil {
			s.Hurry(f.shared)
		}
	}
}
