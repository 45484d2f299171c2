package disk

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"

	"globalfs/datastore/block"
	"globalfs/partition"
)

// Blocks up to this size are kept in the index, where they cost one fsync rather than two.
const maxInline = 16 << 10

// Duty is the caller's word for which other copies a receipt stands for. With NoDuty there is no receipt.
type Duty byte

// NoDuty asks for no receipt.
const NoDuty Duty = 0

// Put stores verified blocks, and a receipt for them. Of a block that it has already, it only raises the
// stamp, or replaces the copy if that is damaged. It returns the receipt's number.
func (s *Store) Put(p partition.ID, blocks []Stored, duty Duty) (receipt uint64, err error) {
	err = s.write(func(c *commit) error {
		changes, err := c.plan(p, blocks)
		if err != nil {
			return err
		}
		if err := c.appendLarge(p, changes); err != nil {
			return err
		}
		for i := range changes {
			c.apply(p, &changes[i])
		}
		names := make([]block.Name, len(blocks))
		for i := range blocks {
			names[i] = blocks[i].Name
		}
		receipt = c.addReceipt(Note{Partition: p, Duty: duty, Names: names})
		return nil
	})
	return receipt, err
}

// Restamp raises the stamps of those blocks that the store has, and writes a receipt for them.
func (s *Store) Restamp(p partition.ID, names []block.Name, stamps []uint64, duty Duty) (held []bool, receipt uint64, err error) {
	held = make([]bool, len(names))
	err = s.write(func(c *commit) error {
		note := Note{Partition: p, Duty: duty}
		for i, name := range names {
			e, err := c.current(p, name)
			if held[i] = err == nil; held[i] {
				note.Names = append(note.Names, name)
				if stamps[i] > e.stamp {
					e.stamp = stamps[i]
					c.setEntry(p, name, e)
				}
			}
		}
		receipt = c.addReceipt(note)
		return nil
	})
	return held, receipt, err
}

// change is what a put does to one block.
type change struct {
	*Stored
	old, new  entry
	existed   bool
	needsCopy bool
}

func (c *commit) current(p partition.ID, name block.Name) (entry, error) {
	switch e, ok := c.entries[keyOf(p, name)]; {
	case !ok:
		return c.lookup(p, name)
	case e == entry{}:
		return e, ErrAbsent
	default:
		return e, nil
	}
}

func (c *commit) plan(p partition.ID, blocks []Stored) ([]change, error) {
	changes := make([]change, 0, len(blocks))
	planned := make(map[block.Name]int, len(blocks))
	var size uint64
	for i := range blocks {
		b := &blocks[i]
		if n, ok := planned[b.Name]; ok {
			changes[n].new.stamp = max(changes[n].new.stamp, b.Stamp)
			continue
		}
		old, err := c.current(p, b.Name)
		if err != nil && !errors.Is(err, ErrAbsent) {
			return nil, err
		}
		ch := change{Stored: b, old: old, new: old, existed: err == nil}
		ch.new.stamp = max(old.stamp, b.Stamp)
		if ch.needsCopy = !ch.existed || !c.intact(p, b.Block, old); ch.needsCopy {
			size += uint64(recordHeaderSize + len(b.Data))
		}
		planned[b.Name], changes = len(changes), append(changes, ch)
	}
	return changes, c.take(size)
}

// intact keeps a put from being acknowledged on the strength of a rotten copy.
func (c *commit) intact(p partition.ID, b block.Block, e entry) bool {
	if e.segment == inline && e.offset > c.Store.totals.lastNumber {
		return true // it is part of this commit
	}
	buffer := NewBuffer()
	defer buffer.Release()
	held, err := c.read(p, b.Name, e, buffer)
	return err == nil && held.Salt == b.Salt && bytes.Equal(held.Data, b.Data)
}

func (c *commit) take(size uint64) error {
	if size == 0 {
		return nil
	}
	_, free, err := c.Space()
	if err != nil {
		return err
	}
	if c.taken+size > free {
		return ErrFull
	}
	c.taken += size
	return nil
}

func (c *commit) appendLarge(p partition.ID, changes []change) error {
	for i := range changes {
		if ch := &changes[i]; ch.needsCopy && len(ch.Data) > maxInline {
			var err error
			if ch.new, err = c.appendRecord(p, ch.Block, ch.new.stamp); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *commit) appendRecord(p partition.ID, b block.Block, stamp uint64) (entry, error) {
	e, err := c.segments.append(p, b)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		err = fmt.Errorf("%w: %w", ErrFull, err)
	}
	e.stamp = stamp
	return e, err
}

func (c *commit) apply(p partition.ID, ch *change) {
	if ch.needsCopy {
		if ch.existed {
			c.release(Key{p, ch.Name}, ch.old)
		}
		if len(ch.Data) > maxInline {
			c.liveBytes[ch.new.segment] += ch.new.recordSize()
		} else {
			ch.new = entry{stamp: ch.new.stamp, size: uint32(len(ch.Data)), segment: inline, offset: c.nextNumber()}
			c.scratch = append(append(c.scratch[:0], ch.Salt[:]...), ch.Data...)
			c.batch.Put(numberKey(prefixData, ch.new.offset), c.scratch)
		}
		c.totals.blocks++
		c.totals.bytes += uint64(len(ch.Data))
	}
	if ch.new != ch.old {
		c.setEntry(p, ch.Name, ch.new)
	}
}

// release gives up the bytes that an entry points to.
func (c *commit) release(key Key, e entry) {
	c.flag(key, false)
	c.released.Store(true)
	if e.segment == inline {
		c.batch.Delete(numberKey(prefixData, e.offset))
	} else {
		c.liveBytes[e.segment] -= e.recordSize()
	}
	c.totals.blocks--
	c.totals.bytes -= uint64(e.size)
}

func (c *commit) setEntry(p partition.ID, name block.Name, e entry) {
	key := keyOf(p, name)
	c.entries[key], c.mustSync = e, true
	c.scratch = e.appendTo(c.scratch[:0])
	c.batch.Put(key[:], c.scratch)
}
