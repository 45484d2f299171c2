package swarm

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/internal/clientcore/swarm/index"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const (
	// A fetch sits out this many timeouts of the peers that one index names, and then goes on.
	maxTimeouts = 2
	// A peer that takes over this part of its time, only to say that it lacks the block, has timed out.
	absencePart = 4
	// Each fetch that is using a peer makes it count as farther, so that several are used at once: by this much,
	// or by a part of what a block takes. On a thin link, a queue costs more than a longer way.
	minLoadPenalty  = 25 * time.Millisecond
	loadPenaltyPart = 4
	busyPause       = 100 * time.Millisecond
)

// Fetch is the wish for a block.
type Fetch struct {
	Partition partition.ID
	Name      block.Name
	// FromServers is the last resort.
	FromServers func(context.Context) (block.Block, error)
	// Done is called once, with a verified block or the servers' error. It should put the block in the cache.
	Done func(block.Block, error)

	tag     peerwire.Tag
	attempt int64
	lane    *lane
	// The swarm's mutex guards these.
	started bool
	window  *window // in which it has a place
}

// Start queues fetches, which run in random order, so that mounts which want the same blocks have different ones to give.
func (s *Swarm) Start(fetches ...*Fetch) {
	for _, f := range fetches {
		f.tag, f.attempt = tagOf(f.Name), rand.Int64N(1<<62)+1
	}
	if !s.enqueue(fetches) {
		for _, f := range fetches {
			f.Done(block.Block{}, context.Canceled)
		}
	}
}

func (s *Swarm) run(f *Fetch) {
	end := func(partition.ID) {}
	if s.options.Cache != nil {
		end = s.shares.begin(f)
	}
	start := time.Now()
	var home partition.ID
	b, giver := s.tryIndex(f, s.options.Region)
	if giver == nil && f.lane.far {
		home = f.Partition
		b, giver = s.tryIndex(f, home)
	}
	var err error
	if giver != nil {
		f.lane.timings.notePeer(idOf(giver), time.Since(start))
	} else {
		s.move(f, &f.lane.fromHome)
		start = time.Now()
		finished := f.lane.timings.beginServer(f)
		b, err = f.FromServers(s.life)
		finished(err == nil)
	}
	f.Done(b, err)
	end(home)
	s.finish(f, time.Since(start))
}

// tryIndex announces a fetch in a region, and tries the mounts that were there before. It returns the one that gave the block, if any.
func (s *Swarm) tryIndex(f *Fetch, region partition.ID) (block.Block, *peerwire.Mount) {
	request := &peerwire.LookUpRequest{Asker: &s.self, Tag: f.tag[:], Partition: int16(f.Partition), Attempt: f.attempt}
	sources := slices.DeleteFunc(s.directory.lookUp(s.life, region, request), func(c *peerwire.Source) bool { return !s.mayDial(c.Mount) })
	var busy []*peerwire.Source
	for start, timeouts := time.Now(), 0; timeouts < maxTimeouts && s.life.Err() == nil; {
		source := s.takeNearest(f, &sources)
		if source == nil {
			if len(busy) == 0 || time.Since(start) > f.lane.timings.patience() || !pace.Sleep(s.life, busyPause) {
				break
			}
			sources, busy = busy, nil
			continue
		}
		if f.lane.far && partition.ID(source.Mount.Region) == f.Partition {
			s.move(f, &f.lane.fromHome)
		} else {
			s.move(f, &f.lane.fromPeers)
		}
		asked := time.Now()
		b, err := s.download(f, source)
		if errors.Is(err, errAbsent) && time.Since(asked) > f.lane.timings.patience()/absencePart {
			err = errSlow
		}
		switch {
		case err == nil:
			s.peers.judge(source.Mount, nil)
			return b, source.Mount
		case errors.Is(err, errBusy):
			busy = append(busy, source)
		case !errors.Is(err, errAbsent) && s.life.Err() == nil:
			s.peers.judge(source.Mount, err)
			if errors.Is(err, errSilent) || errors.Is(err, errSlow) {
				timeouts++
			}
		}
		// However a peer wastes the time, there is an end to it.
		if time.Since(start) > maxTimeouts*f.lane.timings.patience() {
			break
		}
	}
	if len(busy) > 0 && s.life.Err() == nil {
		s.peers.judge(busy[0].Mount, errBusy)
	}
	return block.Block{}, nil
}

// mayDial keeps a mount from being sent to its own machine's private ports, unless the cluster is there too.
func (s *Swarm) mayDial(m *peerwire.Mount) bool {
	address, err := index.CheckAddress(m.Address)
	_, member := s.options.Cluster.Now().Region(partition.ID(m.Region))
	return err == nil && member && (!address.Addr().IsLoopback() || s.onLoopback())
}

func (s *Swarm) isOnLoopback() bool {
	if own, err := netip.ParseAddrPort(s.self.Address); err == nil {
		return own.Addr().IsLoopback()
	}
	ip, _ := s.ownIP()
	return ip.IsLoopback()
}

// takeNearest removes the best source from a list, and those that are avoided. The home region's mounts
// come last, as they share its link.
func (s *Swarm) takeNearest(f *Fetch, sources *[]*peerwire.Source) *peerwire.Source {
	type choice struct {
		*peerwire.Source
		class    int
		distance time.Duration
	}
	var choices []choice
	loadPenalty := max(minLoadPenalty, f.lane.timings.usualOfPeers()/loadPenaltyPart)
	for i, source := range *sources {
		load, usable := s.peers.load(source.Mount)
		if !usable {
			continue
		}
		c := choice{Source: source, distance: time.Duration(load) * loadPenalty}
		if region := partition.ID(source.Mount.Region); region == s.options.Region {
			c.distance += time.Duration(i) * loadPenalty // the index's order keeps to few connections
			if source.Mount.Datacenter != s.self.Datacenter {
				c.class = 2
			}
		} else if c.distance += s.directory.roundTrip(region); region == f.Partition {
			c.class = 6
		} else {
			c.class = 4
		}
		if source.Attempt != 0 {
			c.class++
		}
		choices = append(choices, c)
	}
	if len(choices) == 0 {
		return nil
	}
	best := slices.MinFunc(choices, func(a, b choice) int {
		return cmp.Or(cmp.Compare(a.class, b.class), cmp.Compare(a.distance, b.distance))
	})
	*sources = slices.DeleteFunc(*sources, func(other *peerwire.Source) bool { return other == best.Source })
	return best.Source
}
