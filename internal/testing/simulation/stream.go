package simulation

import (
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// stream is a client's place in its region's log.
type stream struct {
	regional, global int64
	needed           int64 // before a cache may answer
}

func (c *client) follow() {
	for {
		reply, err := try(c.home, (*metareplica.Replica).Follow, &metawire.FollowRequest{
			Client: c.id, Regional: c.stream.regional, GlobalIndex: c.stream.global, Open: c.openInodes(),
			RegionalStamp: c.home.oldestStamp(), GlobalStamp: c.global.oldestStamp(),
		}, metarpc.FollowWait)
		if err != nil {
			c.Sleep(retryDelay)
			continue
		}
		if reply.Leader == 0 {
			c.home.moveOn()
		}
		if len(reply.Changes) > 0 && c.sluggishness > 0 {
			c.Sleep(c.between(0, c.sluggishness))
		}
		c.takeChanges(reply)
	}
}

func (c *client) takeChanges(reply *metawire.FollowReply) {
	if reply.Reset {
		if c.stream.regional != 0 {
			c.reach(streamReset)
		}
		c.home.invalidateAll()
		c.global.invalidateAll()
	}
	for _, change := range reply.Changes {
		c.parts[change.Partition].invalidate(change.Ino)
	}
	c.vector = c.vector.Advance(c.home.partition, reply.Regional).Advance(partition.Global, reply.GlobalIndex)
	c.stream.regional, c.stream.global = reply.Regional, reply.GlobalIndex
	for _, standing := range reply.Standings {
		c.parts[standing.Partition].noteStanding(standing)
	}
}

// beat is the sign of life in a partition that is not followed.
func (p *part) beat() {
	for seen := int64(0); ; {
		p.Sleep(time.Second)
		report := &metawire.Report{Partition: int16(p.partition), Client: p.id, Seen: seen, Open: p.openInodes(), Stamp: p.oldestStamp()}
		if standing, err := try(p, (*metareplica.Replica).Heartbeat, report, 0); err == nil {
			seen = standing.Index
			p.noteStanding(standing)
		}
	}
}

func (p *part) noteStanding(standing *metawire.Standing) {
	switch p.epoch = max(p.epoch, standing.Epoch); {
	case p.registration == 0 || standing.Index < p.registration:
	case standing.Registration != p.registration:
		p.startOver()
	default:
		p.noteRecalled(standing.Recalled)
	}
}

func (c *client) openInodes() (inos []namespace.Ino) {
	for _, file := range c.open {
		inos = append(inos, file.ino)
	}
	return inos
}

func (c *client) catchUp() {
	needed := c.stream.needed
	c.until(func() bool { return c.stream.regional >= needed })
}

// reachOwnRegion comes before a reply from another region is taken in.
func (p *part) reachOwnRegion(progress *metawire.Progress) {
	home := p.home.partition
	known := partition.Vector{}.Advance(home, p.stream.regional).Advance(partition.Global, p.stream.global)
	if p != p.home && p != p.global && !known.Serves(home, progress.Vector) {
		request := &metawire.ReadRequest{Partition: int16(home), Client: p.id, Vector: progress.Vector}
		p.home.takeIn(ask(p.home, (*metareplica.Replica).Read, request, metarpc.ReadWait).Progress)
	}
}

func (p *part) takeIn(progress *metawire.Progress) {
	p.vector, p.epoch = p.vector.Merge(progress.Vector), max(p.epoch, progress.Epoch)
	if p.followed {
		p.stream.needed = max(p.stream.needed, progress.LastChange)
	}
}
