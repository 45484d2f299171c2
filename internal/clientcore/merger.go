package clientcore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"globalfs/internal/clientcore/eventual"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// With nothing to merge now, the merger looks again after this long, or after many times what looking took.
const mergePoll = time.Second

// startMerger needs the client's mutex.
func (e *eventually) startMerger() {
	var ctx context.Context
	ctx, e.stopMerger = context.WithCancel(e.client.life)
	e.merging.Store(!e.journal.IsEmpty())
	e.merger.Add(1)
	if !e.client.spawn(func() { defer e.merger.Done(); e.runMerger(ctx) }) {
		e.merger.Done()
	}
}

func (e *eventually) wakeMerger() {
	e.merging.Store(true) // before the merger can have looked, and cleared it
	select {
	case e.wakeup <- struct{}{}:
	default:
	}
}

func (e *eventually) runMerger(ctx context.Context) {
	var failure string
	for ctx.Err() == nil {
		began := time.Now()
		steps, err := e.mergeWave(ctx)
		if err != nil && err.Error() != failure {
			failure = err.Error()
			e.client.options.Log.Error("the journal can't be written, so merging waits", "error", err)
		}
		goOn := steps > 0 && err == nil
		e.merging.Store(goOn)
		if e.progressed.Send(); goOn {
			continue
		}
		var again <-chan time.Time
		if !e.journal.IsEmpty() {
			again = time.After(min(max(mergePoll, 50*time.Since(began)), 10*mergePoll))
		}
		select {
		case <-e.wakeup:
			e.merging.Store(true)
		case <-again:
		case <-ctx.Done():
		}
	}
}

// mergeWave returns how many steps it has tried.
func (e *eventually) mergeWave(ctx context.Context) (int, error) {
	steps, err := e.nextWave()
	if err != nil || len(steps) == 0 {
		return 0, err
	}
	e.merging.Store(true)
	return len(steps), e.finishWave(e.runWave(ctx, steps))
}

func (e *eventually) nextWave() ([]*eventual.Step, error) {
	c := e.client
	stalled, open := map[partition.ID]bool{}, map[namespace.Ino]bool{}
	c.mu.Lock()
	for id, p := range c.parts {
		stalled[id] = p.contact.stalled
	}
	c.mu.Unlock()
	for _, f := range e.openProxies() {
		if found, err := e.journal.Find(eventual.Ref(f.Ref())); err == nil {
			open[found.ID] = true
		}
	}
	return e.journal.Wave(func(id partition.ID) bool { return !stalled[id] }, open)
}

func (e *eventually) openProxies() []*File {
	e.client.mu.Lock()
	defer e.client.mu.Unlock()
	return slices.Collect(maps.Keys(e.proxies))
}

func (e *eventually) runWave(ctx context.Context, steps []*eventual.Step) []*merge {
	var running sync.WaitGroup
	merges := make([]*merge, len(steps))
	for i, step := range steps {
		merges[i] = newMerge(e, step)
		running.Go(func() { merges[i].run(ctx) })
	}
	running.Wait()
	return merges
}

func (e *eventually) finishWave(merges []*merge) error {
	var steps []*eventual.Step
	var changes []Change
	var merged, conflicts int
	for _, m := range merges {
		if m.Done && m.copied != nil {
			if err := e.followCopy(m); err != nil {
				return err
			}
		}
		if steps, changes = append(steps, m.Step), append(changes, m.changes()...); m.Done {
			merged += len(m.Updates)
		}
		if m.Done || m.paused {
			conflicts += m.report()
		}
	}
	// A kernel has not seen these updates go by, as it has the client's others.
	e.client.options.Observer.Changed(changes)
	e.merged.Add(uint64(merged))
	e.conflicts.Add(uint64(conflicts))
	err := e.journal.Finish(steps)
	for _, f := range e.openProxies() {
		e.realOf(f)
	}
	return err
}

// followCopy lets the descriptors that have written a version go on with it, and not with the other side's.
// Meanwhile the journal knows both inodes as one, so that no write overtakes those that wait.
func (e *eventually) followCopy(m *merge) error {
	if err := e.journal.Finish([]*eventual.Step{{Nodes: m.Nodes}}); err != nil {
		return err
	}
	for id, n := range m.Nodes {
		m.Nodes[id] = new(*n)
	}
	for _, f := range e.openProxies() {
		e.client.mu.Lock()
		p := *f.proxy
		e.client.mu.Unlock()
		if p.journaled && p.real != nil && p.real.ino == m.copied.Ino {
			e.divert(f, p.real, m.real(m.Subject))
		}
	}
	return nil
}

// awaitMerge waits while merging goes on, for a time.
func (e *eventually) awaitMerge(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for e.wakeMerger(); ctx.Err() == nil; {
		progressed := e.progressed.Next()
		if e.journal.IsEmpty() || !e.merging.Load() {
			return
		}
		select {
		case <-progressed:
		case <-ctx.Done():
		}
	}
}

// ErrUnmerged means that updates are in the journal, and nowhere else.
var ErrUnmerged = errors.New("updates wait in the journal")

// Unmerged returns an ErrUnmerged, or nil. It also works after Close.
func (c *Client) Unmerged() error {
	if updates, _, _ := c.eventual().journal.Waiting(); updates > 0 {
		return fmt.Errorf("%d %w; they are merged when the cache directory %s is used again, so keep it", updates, ErrUnmerged, c.cacheDir.path)
	}
	return nil
}

// finishMerging leaves what can't be merged soon for the next client of the cache directory.
func (e *eventually) finishMerging() {
	e.awaitMerge(e.client.life)
	e.stopMerger()
	e.merger.Wait()
	if err := e.client.Unmerged(); err != nil {
		e.client.options.Log.Warn("not all is merged", "error", err)
	}
}
