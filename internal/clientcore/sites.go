package clientcore

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/partition/cue"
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
