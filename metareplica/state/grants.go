package state

import (
	"maps"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	maxGrantsPerClient = 4096
	// A grant looks at this many entries of its directory. In a larger one, later updates extend it.
	maxGrantedEntries = 4096
	contendedFor      = 5e9 // nanoseconds after a recall in which an inode is not granted again
	maxContended      = 4096
	rewrittenBytes    = 4 << 20
)

// Holder returns the grant under which an inode is held, or nil.
func (p *Partition) Holder(inode *namespace.Inode) *metawire.Grant {
	if inode.Grant == 0 {
		return nil
	}
	return p.grants[inode.Grant]
}

// Recalled returns the grants that a client is asked to release.
func (p *Partition) Recalled(id metawire.ClientID) []metawire.GrantID {
	var recalled []metawire.GrantID
	if c := p.clients[id]; c != nil {
		for _, grant := range c.grants {
			if grant.Recalled {
				recalled = append(recalled, grant.ID)
			}
		}
	}
	slices.Sort(recalled)
	return recalled
}

// grant gives c the directories and the inode that its command has just changed, and the files beside them.
// A grant in use may be extended only while its holder awaits this reply, and with it the visibility wait.
func (p *Partition) grant(c *client, users *namespace.Users, effect *namespace.Effect, mayExtend bool) metawire.GrantID {
	g := granting{p: p, c: c, users: users, mayExtend: mayExtend}
	places := effect.Entries
	if len(places) == 0 && effect.Subject != nil {
		places = []namespace.EntryEdit{{Dir: effect.Subject.Parent}}
	}
	for i, place := range places {
		if (i == 0 || place.Dir != places[i-1].Dir) && g.take(place.Dir) {
			g.takeFiles(place.Dir, place.Entry.Name)
		}
	}
	if effect.Subject != nil {
		g.take(effect.Subject.Ino)
	}
	if g.grant == nil {
		return 0
	}
	return g.grant.ID
}

// granting makes its grant when it finds the first inode for it, unless it finds one to extend.
type granting struct {
	p         *Partition
	c         *client
	users     *namespace.Users
	grant     *metawire.Grant
	mayExtend bool
}

// take reports whether the client holds the inode afterwards.
func (g *granting) take(number ino) bool {
	p, inode := g.p, g.p.Inode(number)
	if inode == nil {
		return false
	}
	if held := p.Holder(inode); held != nil {
		usable := held.Holder == g.c.Who.Client && !held.Recalled
		if usable && g.grant == nil && g.mayExtend {
			g.grant = held
		}
		return usable
	}
	if !namespace.Grantable(inode) || p.frozen[number] || p.pins[number] > 0 || p.watches.has(number) || p.isContended(number) || p.isInTransit(number) {
		return false
	}
	// A holder runs commands on its own copy, which must be whole.
	if g.users != nil && (!namespace.SeesWhole(g.users, inode) || !p.Reaches(0, g.users, inode)) {
		return false
	}
	if g.grant == nil {
		if len(g.c.grants) >= maxGrantsPerClient {
			return false
		}
		p.lastGrant++
		g.grant = &metawire.Grant{ID: p.lastGrant, Holder: g.c.Who.Client}
		p.grants[g.grant.ID], g.c.grants[g.grant.ID] = g.grant, g.grant
	}
	granted := *inode
	granted.Grant = g.grant.ID
	p.update(&granted, metawire.Granted)
	p.machine.outcome.Granted = true
	return true
}

func (g *granting) takeFiles(dir ino, near string) {
	if g.p.Inode(dir).Size <= maxGrantedEntries {
		near = ""
	}
	looked := 0
	for entry := range g.p.entries.After(dir, near) {
		if file := g.p.Inode(entry.Ino); file.Nlink == 1 && !namespace.IsDir(file) {
			g.take(entry.Ino)
		}
		if looked++; looked == maxGrantedEntries {
			return
		}
	}
}

func (p *Partition) release(c *client, ids []metawire.GrantID) {
	for _, id := range ids {
		if c.grants[id] != nil {
			delete(c.grants, id)
			delete(p.grants, id)
		}
	}
}

// Grants returns a copy of the grants, in order.
func (p *Partition) Grants() []metawire.Grant {
	grants := make([]metawire.Grant, 0, len(p.grants))
	for _, grant := range inOrder(p.grants) {
		grants = append(grants, *grant)
	}
	return grants
}

func (p *Partition) applyRecall(recall *metawire.Recall) {
	for _, number := range recall.Inos {
		if inode := p.Inode(number); inode != nil && recall.Claim && p.Holder(inode) != nil {
			p.claim(inode)
		} else if inode != nil {
			p.recall(inode)
		}
	}
	if recall.Everything {
		p.recallAll()
	}
}

func (p *Partition) recallAll() {
	for _, grant := range p.grants {
		grant.Recalled, p.machine.outcome.Announce = true, true
	}
}

// claim is recall for an update or a strict read. Only those can't go on without the inode, which justifies
// fencing a silent holder.
func (p *Partition) claim(inode *namespace.Inode) {
	if holder := p.clients[p.Holder(inode).Holder]; holder.Live {
		p.recall(inode)
	} else {
		p.fence(holder)
	}
}

func (p *Partition) recall(inode *namespace.Inode) {
	if grant := p.Holder(inode); grant != nil && !grant.Recalled {
		grant.Recalled, p.machine.outcome.Announce = true, true
	}
	if len(p.contended) >= maxContended {
		maps.DeleteFunc(p.contended, func(_ ino, at int64) bool { return !p.isRecent(at) })
	}
	if len(p.contended) < maxContended {
		p.contended[inode.Ino] = p.machine.clock
	}
}

func (p *Partition) isContended(number ino) bool {
	at, found := p.contended[number]
	return found && p.isRecent(at)
}

// isRecent looks both ways, as the proposers' clocks may differ.
func (p *Partition) isRecent(at int64) bool {
	return p.machine.clock-at < contendedFor && at-p.machine.clock < contendedFor
}

// noteRewriting lets whoever empties a large file hold it, even if it was contended lately. Only writes that are
// written back are cut by their content, and so share blocks with what the file had.
func (p *Partition) noteRewriting(effect *namespace.Effect) {
	if edit := effect.Extents; edit != nil && effect.Subject.Size == 0 && p.Inode(edit.Ino).Size >= rewrittenBytes {
		delete(p.contended, edit.Ino)
	}
}
