package clientcore

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

const (
	maxKnownClasses = 4096
	// A batch waits this long for more copies than usual. Then it goes on, and leaves them to fsync.
	strictPatience = 2 * time.Second
	// With so many blocks left to fsync, a write that would add to them does its work first.
	maxUnsecured = 1 << 16
)

// storage is how the bytes of a write are stored.
type storage struct {
	class block.Class
	demand
}

// demand is what a write's .SyncLevel asks for.
type demand struct {
	level  datastore.Level
	strict bool // it may take nodes that a usual put can do without
}

// durability is what a queue knows beyond the usual way of storing.
type durability struct {
	classes map[namespace.Ino]block.Class // of some files that are not cached
	// unsecured has, by level, the stored blocks that may have fewer copies than that.
	unsecured map[datastore.Level][]block.Name
	securing  bool
}

func (d *durability) noteClass(file *namespace.Inode) {
	if class := namespace.ClassOf(file); class != (block.Class{}) && namespace.IsRegular(file) {
		if len(d.classes) >= maxKnownClasses || d.classes == nil {
			d.classes = map[namespace.Ino]block.Class{}
		}
		d.classes[file.Ino] = class
	}
}

// likelyClass may be wrong for a file that is not cached. The partition then refuses the update.
func (p *part) likelyClass(file namespace.Ino) block.Class {
	if p.cache != nil && p.cache.nodes[file] != nil && namespace.ExtraOf(p.cache.nodes[file].inode).Away == nil {
		return namespace.ClassOf(p.cache.nodes[file].inode)
	}
	return p.queue.classes[file]
}

// learnClass takes the mutex.
func (c *Client) learnClass(ctx context.Context, file Ref) (block.Class, error) {
	attr, err := c.GetAttr(ctx, file)
	if err != nil {
		return block.Class{}, err
	}
	c.noteClass(attr)
	return namespace.ClassOf(attr.Inode), nil
}

// noteClass takes the mutex, if the inode has cues.
func (c *Client) noteClass(attr Attr) {
	if namespace.ExtraOf(attr.Inode).Cues != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.parts[attr.Partition].queue.noteClass(attr.Inode)
	}
}

// storageFor returns how to store a write to a file of a class.
func (p *part) storageFor(ctx context.Context, class block.Class) (s storage, err error) {
	s.class, s.level = class, datastore.Level(cue.From(ctx).SyncLevel)
	if s.level == datastore.Usual {
		return s, nil
	}
	if s.class.Hasty, s.strict, err = p.client.blocks.store.Judge(p.id, class, s.level); err != nil {
		return s, fmt.Errorf(".SyncLevel=%d can't be met: %w: %w", s.level, err, syscall.EINVAL)
	}
	return s, nil
}

// putStrictly holds the queue up only briefly for the copies that a usual put would not wait for, as it has other files' updates too.
func (b *batch) putStrictly(level datastore.Level, blocks []block.Block, offer bool) error {
	c, q := b.part.client, &b.part.queue
	c.mu.Lock()
	hopeful := len(q.unsecured[level]) == 0
	c.mu.Unlock()
	if hopeful {
		ctx, cancel := context.WithTimeout(b.ctx, strictPatience)
		defer cancel()
		if b.put(ctx, level, blocks, offer) == nil {
			return nil
		}
	}
	if err := b.put(b.ctx, datastore.Usual, blocks, offer || hopeful); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if q.unsecured == nil {
		q.unsecured = map[datastore.Level][]block.Name{}
	}
	for _, stored := range blocks {
		q.unsecured[level] = append(q.unsecured[level], stored.Name)
	}
	return nil
}

// secure makes the copies that batches have left to an fsync of the call's level. It lets go of the mutex meanwhile.
func (p *part) secure(ctx context.Context) error {
	c, q := p.client, &p.queue
	level := datastore.Level(cue.From(ctx).SyncLevel)
	if err := c.wait(ctx, &p.progressed, 0, func() bool { return !q.securing || len(q.unsecured[level]) == 0 }); err != nil || len(q.unsecured[level]) == 0 {
		return err
	}
	due, stamp := slices.Clone(q.unsecured[level]), datastore.Epoch(p.stamps.epoch)
	q.securing = true
	c.mu.Unlock()
	err := patiently(ctx, func() error { return c.blocks.store.Secure(ctx, p.id, stamp, level, due) })
	if c.mu.Lock(); err == nil {
		q.unsecured[level] = slices.Delete(q.unsecured[level], 0, len(due))
	}
	q.securing = false
	p.progressed.Send()
	return err
}
