package simulation

import (
	"fmt"
	"slices"
	"syscall"

	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Half of the appends share this many blocks, so that garbage is put again while it is being swept.
const sharedBlocks = 6

// An append is one byte, whose offset in its block tells which it is. No two are adjacent.
func blockOffsetOf(id history.AppendID) int32     { return 2 * int32(id) }
func appendOf(blockOffset int32) history.AppendID { return history.AppendID(blockOffset / 2) }

// known is an inode that a client has made or seen listed. Its name is unique, and stays through moves.
type known struct {
	ref
	dir  ref
	name string
}

// openFile is safe from reaping for as long as its client stays live in the partition.
type openFile struct {
	ref
	life life
}

func (c *client) newOp(kind history.Kind, ino namespace.Ino) *history.Op {
	c.file(ino)
	return &history.Op{Kind: kind, Client: int(c.id), Consistency: c.consistency, File: history.FileID(ino), Start: c.Now()}
}

func (c *client) record(op *history.Op) history.AppendID {
	c.history.Ops = append(c.history.Ops, op)
	return history.AppendID(len(c.history.Ops) - 1)
}

func (c *client) finish(id history.AppendID, in partition.ID) {
	op := c.history.Ops[id]
	op.End, op.Partition = c.Now(), in
	_, _ = c.trace.Write([]byte{byte(id), byte(op.End), byte(len(op.Saw))})
	if c.log != nil {
		c.note("operation %d: %+v", id, *op)
	}
}

func (c *client) missed(at ref) {
	op, now := c.newOp(history.Miss, at.ino), c.observer.lifeOf(at.partition, c.id)
	op.Open = now.live && slices.Contains(c.open, openFile{at, now})
	c.finish(c.record(op), at.partition)
}

// read returns nil if the file is gone.
func (c *client) read(file *ref) *namespace.Inode {
	op := c.newOp(history.Read, file.ino)
	record, unsure := c.view(file, metawire.Want_EXTENTS)
	if record == nil {
		c.missed(*file)
		return nil
	}
	for _, extent := range record.Extents {
		op.Saw = append(op.Saw, appendOf(extent.BlockOffset))
	}
	c.yank(file.partition, record)
	if op.Unsure = unsure; unsure {
		c.reach(readUnsure)
	}
	c.finish(c.record(op), file.partition)
	return record.Inode
}

// newAppend returns the one extent of an append, in the block of a slice if there is one.
func (c *client) newAppend(id history.AppendID, from *slice) []*metawire.Extent {
	name := blockName(pick(c.world, sharedBlocks+int(id), c.random.IntN(sharedBlocks)))
	if from != nil {
		name = from.block
	}
	return []*metawire.Extent{{Length: 1, Block: name[:], BlockOffset: blockOffsetOf(id)}}
}

func (c *client) appendTo(file *ref) { c.appendFrom(file, nil) }

func (c *client) appendFrom(file *ref, from *slice) {
	op := c.newOp(history.Append, file.ino)
	id := c.record(op)
	var pastedIn *part
	if from != nil {
		pastedIn = c.parts[from.partition]
	}
	reply := c.performAt(file, update{
		op: &metawire.Op{WriteExtents: &metawire.Write{Ino: file.ino, Append: true, Extents: c.newAppend(id, from)}}, pastedIn: pastedIn,
		queued: func(p *part, wire *metawire.Command) func() {
			op.Partition, op.Registration, op.WrittenBack = p.partition, p.registration, wire.Holding == metawire.Holding_ALL
			return func() { op.Acknowledged = true }
		},
	})
	if reply == nil {
		return
	}
	if op.Refused = reply.Verdict == metawire.Verdict_DONE && reply.Inode == nil; op.Refused { // its block was gone
		return
	}
	if c.reach(appended); from != nil {
		c.reach(pasted)
	}
	op.Refused = reply.Verdict != metawire.Verdict_DONE
	if c.finish(id, file.partition); op.Refused {
		c.missed(*file)
	}
}

// create returns nil if it is not known to have worked. A directory's policy may place the inode in home.
func (c *client) create(dir *ref, mode int32, home partition.ID) *known {
	c.commons.names++
	name := fmt.Sprint("n", c.commons.names)
	reply := c.performAt(dir, update{
		op: &metawire.Op{Create: &metawire.Create{Dir: dir.ino, Name: name, Mode: mode | 0o777, Home: int16(home)}},
		queued: func(_ *part, wire *metawire.Command) func() {
			return func() { c.file(wire.Op.Create.Ino).Created = true }
		},
	})
	switch {
	case reply == nil:
	case reply.Verdict == metawire.Verdict_DONE:
		return &known{ref{partition.ID(reply.Ref.Partition), reply.Inode.Ino}, *dir, name}
	case syscall.Errno(reply.Errno) == syscall.EEXIST:
		c.fail(history.ExactlyOnce, "client %d found the name %s taken, which only it has used", c.id, name)
	default:
		c.missed(*dir)
	}
	return nil
}

func (c *client) remove(file *known) {
	c.file(file.ino).Doomed = true
	c.performAt(&file.dir, update{op: &metawire.Op{Remove: &metawire.Remove{Dir: file.dir.ino, Name: file.name}}})
}

func (c *client) list(dir *ref) (files, dirs []*known) {
	record, _ := c.view(dir, metawire.Want_ENTRIES)
	if record == nil {
		c.missed(*dir)
		return nil, nil
	}
	for _, entry := range record.Entries {
		if found := (&known{ref{dir.partition, entry.Ino}, *dir, entry.Name}); entry.Type == syscall.S_IFDIR {
			dirs = append(dirs, found)
		} else {
			files = append(files, found)
		}
	}
	return files, dirs
}

// openOnly closes what the client has open, and opens a file if that has a name.
func (c *client) openOnly(file *ref) {
	c.parts[file.partition].awaitRegistration()
	opened := openFile{*file, c.observer.lifeOf(file.partition, c.id)}
	c.open = []openFile{{ref: *file}}
	if inode := c.read(file); inode != nil && inode.Nlink > 0 && *file == opened.ref {
		c.open[0] = opened
	} else {
		c.open = nil
	}
}
