package simulation

import (
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func (r ref) encode() *metawire.Ref { return &metawire.Ref{Partition: int16(r.partition), Ino: r.ino} }

// slotOf finds where an inode and its directory are. It returns nil if the name is no longer there.
func (c *client) slotOf(k *known, want metawire.Want) *metawire.Slot {
	dir, _ := c.view(&k.dir, metawire.Want_ENTRIES)
	if dir == nil || entryNamed(dir, k.name) == nil {
		return nil
	}
	k.partition = k.dir.partition
	if record, _ := c.view(&k.ref, want); record == nil {
		return nil
	}
	return &metawire.Slot{Dir: k.dir.encode(), Name: k.name, Occupant: k.encode()}
}

// rename gives a file the same name in another directory. It gives up if anything has changed meanwhile.
func (c *client) rename(file *known, to *ref) {
	source := c.slotOf(file, metawire.Want_EXTENTS)
	dir, _ := c.view(to, metawire.Want_ENTRIES)
	if source == nil || dir == nil || to.ino == file.dir.ino {
		return
	}
	var done bool
	switch {
	case file.dir.partition == to.partition:
		rename := &metawire.Rename{FromDir: file.dir.ino, FromName: file.name, ToDir: to.ino, ToName: file.name}
		reply := c.parts[to.partition].perform(update{op: &metawire.Op{Rename: rename}})
		done = reply != nil && reply.Verdict == metawire.Verdict_DONE
	case c.oneIn(3):
		done = c.carry(file, *to)
	default:
		done = c.move(&metawire.Move{
			Kind: metawire.MoveKind_RENAME, Source: source, Destination: &metawire.Slot{Dir: to.encode(), Name: file.name},
			To: int16(namespace.PolicyOf(dir.Inode).Place(to.partition, file.name, c.region)),
		})
	}
	if done {
		file.dir, file.partition = *to, to.partition
	}
}

// move runs the commit protocol, a few times if it is told to retry. It reports whether the move is known to be done.
func (c *client) move(move *metawire.Move) bool {
	for range 3 {
		c.standBack(namespace.Participants(move))
		if !move.IsSetTransfer() && !c.copyBlocks(move) {
			return false
		}
		switch c.coordinate(&metawire.Op{Prepare: new(*move)}, namespace.Participants(move)) {
		case metawire.Verdict_DONE:
			c.reach(moved)
			return true
		case metawire.Verdict_FAILED:
			return false
		}
		c.reach(moveRetried)
	}
	return false
}

func (c *client) standBack(participants []partition.ID) {
	for _, id := range append(participants, partition.Global) {
		c.parts[id].release(c.parts[id].active)
		c.parts[id].drain()
	}
}

// coordinate prepares an operation, and awaits the decision.
func (c *client) coordinate(op *metawire.Op, participants []partition.ID) metawire.Verdict {
	for _, id := range participants {
		if id != partition.Global && id != c.region {
			c.commons.voter = id
			c.reach(farVote)
		}
	}
	c.reach(prepared)
	reply := c.global.performOnce(op)
	if reply.Move == 0 {
		return reply.Verdict
	}
	return c.awaitDecision(reply.Move).Verdict
}

func (c *client) copyBlocks(move *metawire.Move) bool {
	from, to := c.parts[move.Source.Occupant.Partition], c.parts[move.To]
	tree := from.fetch(move.Source.Occupant.Ino, metawire.Want_BLOCKS)
	var names []block.Name
	for _, name := range tree.Blocks {
		names = append(names, block.Name(name))
	}
	if move.BlocksDigest = namespace.BlocksDigest(tree.Blocks); from != to {
		move.Stamp = to.copyHere(names)
	}
	return tree.Record != nil && tree.Errno == 0
}

// copyHere returns the stamp. Now and then it takes so long that a collection overtakes it.
func (p *part) copyHere(names []block.Name) int64 {
	p.awaitRegistration()
	stamp := p.epoch
	if p.put(p.endpoint, p.partition, stamp, names); len(names) > 0 {
		p.dawdle()
	}
	p.commons.destination = p.partition
	return stamp
}

func (p *part) dawdle() {
	if p.plan.faults > 0 && !p.timed && p.oneIn(6) {
		p.startCollection(p.partition)
		p.Sleep(p.between(0, 4*time.Second))
	}
}

// awaitDecision counts as failed a move whose outcome was forgotten with the client's registration.
func (c *client) awaitDecision(id metawire.MoveID) *metawire.Decision {
	request := &metawire.MoveRequest{Client: c.id, Move: id, Vector: c.vector, AwaitVisibility: c.awaitsVisibility()}
	for {
		switch reply, err := try(c.global, (*metareplica.Replica).AwaitMove, request, metarpc.CommitWait+metarpc.VisibilityWait); {
		case err == nil && reply.Decision != nil:
			c.global.takeIn(reply.Progress)
			c.catchUp()
			return reply.Decision
		case err != nil && rpc.CodeOf(err) == rpc.CodeInvalid:
			return &metawire.Decision{Verdict: metawire.Verdict_FAILED}
		}
		c.Sleep(retryDelay)
	}
}
