package clientcore

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/cue"
	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/metarpc"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

const (
	// A site that has not answered by then, or has less room, takes nothing new.
	sitePatience = 3 * time.Second
	minSiteBytes = 4 << 20
	// An answer holds for this long. After a no, the creates of the next while don't wait for another.
	siteAnswerLife = time.Second
	siteOutageLife = 2 * sitePatience
)

// siteWatch is what a client knows of whether another region takes new files.
type siteWatch struct {
	asking     bool
	takes      bool
	answeredAt time.Time
}

// takesNew reports whether a region answers and has room. It takes the mutex.
func (p *part) takesNew(ctx context.Context) bool {
	c, w := p.client, &p.space.site
	c.mu.Lock()
	defer c.mu.Unlock()
	age := time.Since(w.answeredAt)
	if age >= siteAnswerLife && !w.asking {
		w.asking = c.spawn(p.askSite)
	}
	if age < siteAnswerLife || !w.takes && age < siteOutageLife {
		return w.takes
	}
	patience := sitePatience
	if limit := cue.From(ctx).MaxTime; limit > 0 {
		patience = min(patience, limit/2)
	}
	return c.wait(ctx, &p.progressed, patience, func() bool { return !w.asking }) == nil && w.takes
}

func (p *part) askSite() {
	c := p.client
	limited, cancel := context.WithTimeout(c.life, sitePatience)
	defer cancel()
	group, ctx := errgroup.WithContext(limited)
	group.Go(func() error {
		_, err := ask(ctx, p.replicas, metarpc.Read, &metawire.ReadRequest{Partition: int16(p.id), Client: c.id, Barrier: true}, metarpc.ReadWait)
		return err
	})
	usage, err := c.blocks.store.Usage(ctx, p.id)
	takes := group.Wait() == nil && err == nil && usage.FreeBytes >= minSiteBytes
	c.mu.Lock()
	defer c.mu.Unlock()
	p.space.site = siteWatch{takes: takes, answeredAt: time.Now()}
	p.progressed.Send()
}

// SendHome moves displaced boundaries of the own region to their site, if that takes them, and returns how many
// it has moved. It leaves alone those that somebody is placing elsewhere. It acts as root.
func (c *Client) SendHome(ctx context.Context, site partition.ID, boundaries []namespace.Ino) (int, error) {
	to, err := c.part(site)
	if err != nil || !to.takesNew(ctx) {
		return 0, err
	}
	pl := &placing{client: c, caller: &namespace.Caller{}, to: to, report: func(Placed) {}}
	var moved atomic.Int64
	var group errgroup.Group
	group.SetLimit(parallelBoundaries)
	for _, ino := range boundaries {
		group.Go(func() error {
			top, err := c.GetAttr(ctx, Ref{c.region, ino})
			if err != nil || top.Partition != c.region || !namespace.IsDisplaced(top.Inode) || !to.takesNew(ctx) {
				return unlessGone(err)
			}
			if !namespace.IsDir(top.Inode) && top.Nlink > 1 {
				return nil // its transfer could not end, and would take up one of the partition's few
			}
			t := &transfer{placing: pl, from: c.home, top: ino}
			status, err := t.status(ctx)
			if t.resumed = status != nil; err != nil || t.resumed && partition.ID(status.Departure.To) != site {
				return err
			}
			if err = t.run(ctx); err == nil {
				moved.Add(1)
			}
			return unlessGone(err)
		})
	}
	err = group.Wait()
	return int(moved.Load()), err
}

func unlessGone(err error) error {
	if isGone(err) {
		return nil
	}
	return err
}
