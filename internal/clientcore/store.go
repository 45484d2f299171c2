package clientcore

import (
	"context"
	"errors"
	"slices"
	"syscall"

	"globalfs/datastore"
	"globalfs/datastore/block"
	"globalfs/internal/base/pace"
	"globalfs/metareplica/namespace"
)

// Writes shorter than this share blocks with the batch's other short writes to the same file.
const shortRun = 64 << 10

// bundle is writes whose bytes are cut into blocks together.
type bundle struct {
	uid      int32
	commands []*command
}

func (b *batch) bundles() []*bundle {
	type key struct {
		file namespace.Ino
		uid  int32
		storage
	}
	var bundles []*bundle
	short := map[key]*bundle{}
	for _, c := range b.commands {
		if c.run == nil {
			continue
		}
		k, isShort := key{c.Op.WriteExtents.Ino, c.Caller.UID, c.storage}, len(c.run.bytes) < shortRun
		if shared := short[k]; isShort && shared != nil {
			shared.commands = append(shared.commands, c)
			continue
		}
		if bundles = append(bundles, &bundle{k.uid, []*command{c}}); isShort {
			short[k] = bundles[len(bundles)-1]
		}
	}
	return bundles
}

// cut makes the bundle's blocks, and gives each of its writes its extents.
func (u *bundle) cut(key block.Key) []block.Block {
	bytes, cuts := u.commands[0].run.bytes, u.commands[0].run.cuts
	if len(u.commands) > 1 {
		runs := make([][]byte, len(u.commands))
		for i, c := range u.commands {
			runs[i] = c.run.bytes
		}
		bytes = slices.Concat(runs...)
	}
	var blocks []block.Block
	if cuts == nil {
		cuts = blockLengths(bytes)
	}
	for _, length := range cuts {
		// The copy outlives the run: in the cache, and in puts that go on in the background.
		blocks, bytes = append(blocks, block.New(key, slices.Clone(bytes[:length])).In(u.commands[0].storage.class)), bytes[length:]
	}
	current, used := 0, 0
	for _, c := range u.commands {
		write := c.Op.WriteExtents
		write.Extents = nil
		for offset := 0; offset < len(c.run.bytes); {
			length := min(len(c.run.bytes)-offset, len(blocks[current].Data)-used)
			extent := namespace.Extent{Offset: int64(offset), Length: int64(length), Block: blocks[current].Name, BlockOffset: int32(used)}
			extent.Tail = int32(len(blocks[current].Data) - used - length)
			c.run.extents, write.Extents = append(c.run.extents, extent), append(write.Extents, extent.Encode())
			if offset, used = offset+length, used+length; used == len(blocks[current].Data) {
				current, used = current+1, 0
			}
		}
	}
	return blocks
}

func blockLengths(bytes []byte) (lengths []int) {
	for len(bytes) > 0 {
		length := block.Cut(bytes)
		lengths, bytes = append(lengths, length), bytes[length:]
	}
	return lengths
}

// makeBlocks runs without the client's mutex: nothing changes a run once it is in a batch.
func (b *batch) makeBlocks() error {
	for _, bundle := range b.bundles() {
		var key block.Key
		file := bundle.commands[0].Op.WriteExtents.Ino
		if err := b.persist(func() (err error) { key, err = b.part.client.blocks.keyFor(b.ctx, file, bundle.uid); return err }); err != nil {
			return err
		}
		if b.blocks == nil {
			b.blocks = map[demand][]block.Block{}
		}
		asked := bundle.commands[0].storage.demand
		b.blocks[asked] = append(b.blocks[asked], bundle.cut(key)...)
	}
	return nil
}

// storeBlocks makes the batch's blocks durable, with a fresh stamp. It keeps trying unless the failure
// is final, and lets go of the client's mutex meanwhile.
func (b *batch) storeBlocks() error {
	if len(b.blocks) == 0 {
		return nil
	}
	p, c := b.part, b.part.client
	p.stamps.giveBack(b.stamp)
	b.stamp = p.stamps.take()
	for asked, blocks := range b.blocks {
		offer := b.wantsOffer(blocks)
		c.mu.Unlock()
		err := b.persist(func() error { return b.putAsAsked(asked, blocks, offer) })
		for i := 0; i < len(blocks) && err == nil && c.blocks.cache != nil; i++ {
			c.blocks.cache.Adopt(blocks[i])
		}
		if c.mu.Lock(); err != nil {
			return err
		}
	}
	return nil
}

func (b *batch) putAsAsked(asked demand, blocks []block.Block, offer bool) error {
	if asked.strict {
		return b.putStrictly(asked.level, blocks, offer)
	}
	err := b.put(b.ctx, asked.level, blocks, offer)
	if errors.Is(err, datastore.ErrLevel) { // the cluster has shrunk since the write
		return b.putStrictly(asked.level, blocks, offer)
	}
	return err
}

func (b *batch) put(ctx context.Context, level datastore.Level, blocks []block.Block, offer bool) error {
	p, c, stamp := b.part, b.part.client, datastore.Epoch(b.stamp.epoch)
	if !offer {
		return c.blocks.store.PutAt(ctx, p.id, stamp, level, blocks)
	}
	saved, err := c.blocks.store.PutLacking(ctx, p.id, stamp, level, blocks)
	c.mu.Lock()
	defer c.mu.Unlock()
	p.queue.offers.note(saved)
	return err
}

func (b *batch) persist(try func() error) error {
	p, c := b.part, b.part.client
	for {
		switch err := try(); {
		case err == nil:
			return nil
		case errors.Is(err, datastore.ErrNoSpace):
			return syscall.ENOSPC
		case isFinal(err):
			c.options.Log.Error("blocks were refused", "partition", p.name(), "error", err)
			return syscall.EIO
		}
		c.mu.Lock()
		p.noteFailure(0)
		wanted := slices.ContainsFunc(b.commands, func(c *command) bool { return c.run != nil && !c.abandoned })
		c.mu.Unlock()
		if !wanted || !pace.Sleep(b.ctx, retryDelay) {
			return syscall.EHOSTUNREACH
		}
	}
}
