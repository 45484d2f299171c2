package metareplica

import (
	"context"
	"slices"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

const (
	pageEntries = 1024
	pageExtents = 1024
	// An inode comes with its extents if it has no more than this, which saves small files a call.
	inlineExtents = 8
	// An inode heavier than this has to be asked for by its number.
	maxChildWeight = 4 << 10
	// A waiting read asks this often whether the holder is still in contact.
	holderCheckInterval = 200 * time.Millisecond
)

// reading is one look at the state, under the replica's lock.
type reading struct {
	p        *state.Partition
	request  *metawire.ReadRequest
	users    *namespace.Users
	reply    metawire.ReadReply
	held     map[metawire.Grant]namespace.Ino // what the reply shows of others' grants
	claims   []namespace.Ino                  // those of them that a strict read would wait for in vain
	frozen   bool
	enclosed bool // the client reaches the inode only because it holds it
}

func (r *Replica) Read(ctx context.Context, request *metawire.ReadRequest) (*metawire.ReadReply, error) {
	id, err := r.servedTo(ctx, request.Partition, request.Client)
	if err == nil && request.Barrier {
		err = r.pass(ctx, id)
	}
	if err == nil {
		err = r.reach(ctx, id, request.Vector)
	}
	if err != nil {
		return nil, err
	}
	recalled, claimed, users := map[metawire.GrantID]bool{}, false, usersOf(ctx)
	for start := r.clock.Now(); ; {
		look, applied := r.look(id, users, request)
		if applied == nil {
			return &look.reply, nil
		}
		if len(look.claims) > 0 && !claimed {
			claimed = r.propose(id, &metawire.Action{Recall: &metawire.Recall{Inos: look.claims, Claim: true}}) == nil
		}
		if inContact := r.recall(id, look.held, recalled); (!inContact || request.Impatient) && !request.Strict {
			look.reply.Unsure = true
			return &look.reply, nil
		}
		if r.clock.Now().Sub(start) > metarpc.ReadWait {
			return &metawire.ReadReply{Progress: &metawire.Progress{}, Again: true}, nil
		}
		if r.clock.Wait(ctx, applied, r.clock.Now().Add(holderCheckInterval)); ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
}

// look reads the state. If the reply has to wait, it also returns when to look again.
func (r *Replica) look(id partition.ID, users *namespace.Users, request *metawire.ReadRequest) (*reading, <-chan struct{}) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	look := &reading{p: r.machine.Partition(id), request: request, users: users}
	look.reply.Progress = r.progress(id)
	look.run()
	if len(look.held) > 0 || look.frozen {
		return look, r.applied.Next()
	}
	return look, nil
}

// recall asks, once for each grant, for the inodes back. It reports whether an answer can be expected.
func (r *Replica) recall(id partition.ID, held map[metawire.Grant]namespace.Ino, asked map[metawire.GrantID]bool) (inContact bool) {
	var recall metawire.Recall
	for grant, ino := range held {
		if !grant.Recalled && !asked[grant.ID] {
			recall.Inos, asked[grant.ID] = append(recall.Inos, ino), true
		}
		inContact = r.contacts.mayAnswer(id, grant.Holder) || inContact
	}
	if len(recall.Inos) > 0 {
		slices.Sort(recall.Inos)
		_ = r.propose(id, &metawire.Action{Recall: &recall}) // the client asks again if this is lost
	}
	return inContact
}

func (g *reading) run() {
	if g.request.Want == metawire.Want_NOTHING {
		g.reply.Inodes = int64(g.p.Inodes())
		return
	}
	if g.request.Want == metawire.Want_DEPARTURE {
		if status := g.p.Departure(g.request.Ino); status == nil || g.p.ShowsDeparture(g.users, status.Departure) {
			g.reply.Departure = status
		} else {
			g.reply.Denied = true
		}
		return
	}
	inode := g.p.Inode(g.request.Ino)
	if inode == nil {
		return
	}
	if g.reply.Denied = !g.p.Reaches(g.request.Client, g.users, inode); g.reply.Denied {
		return
	}
	g.enclosed = !g.p.Reaches(0, g.users, inode)
	g.shows(inode) // before its mode counts, which a holder may have changed
	if g.reply.Denied = !g.permits(inode); g.reply.Denied {
		return
	}
	g.reply.Record = &metawire.Record{Inode: namespace.Shown(g.users, inode)}
	if _, away := namespace.Away(inode); away {
		return
	}
	switch g.request.Want {
	case metawire.Want_INODE:
		g.reply.Record = g.record(inode)
	case metawire.Want_ENTRY:
		g.lookup()
	case metawire.Want_ENTRIES:
		g.list(inode)
	case metawire.Want_EXTENTS:
		g.reply.Record.Extents, g.reply.More = g.extents(inode, g.request.Offset, pageExtents)
	case metawire.Want_BLOCKS:
		blocks, held, errno := g.p.TreeBlocks(g.users, inode.Ino)
		g.reply.Blocks, g.reply.Errno = blocks, int32(errno)
		for _, inode := range held {
			g.shows(inode)
		}
	}
}

// permits reports whether an inode's mode allows what is asked of it.
func (g *reading) permits(inode *namespace.Inode) bool {
	if _, away := namespace.Away(inode); away || g.users == nil {
		return true
	}
	switch want := g.request.Want; {
	case want == metawire.Want_ENTRY && namespace.IsDir(inode):
		return namespace.AnyMay(g.users, inode, namespace.MaySearch)
	case want == metawire.Want_ENTRIES && namespace.IsDir(inode):
		return namespace.AnyMay(g.users, inode, namespace.MayRead)
	case want == metawire.Want_EXTENTS:
		return namespace.SeesContent(g.users, inode)
	}
	return true
}

// shows notes that the reply depends on an inode.
func (g *reading) shows(inode *namespace.Inode) {
	if grant := g.heldByAnother(inode); grant != nil {
		if g.held == nil {
			g.held = map[metawire.Grant]namespace.Ino{}
		}
		if _, known := g.held[*grant]; !known {
			g.held[*grant] = inode.Ino
			if g.request.Strict && !g.p.Client(grant.Holder).Live {
				g.claims = append(g.claims, inode.Ino)
			}
		}
	}
	// Another region may already have applied the decision, and told its client so.
	g.frozen = g.frozen || g.request.Strict && g.p.Frozen(inode.Ino)
}

func (g *reading) heldByAnother(inode *namespace.Inode) *metawire.Grant {
	if grant := g.p.Holder(inode); grant != nil && grant.Holder != g.request.Client {
		return grant
	}
	return nil
}

func (g *reading) lookup() {
	dir := g.lookupIn(g.reply.Record, g.request.Name)
	for _, name := range g.request.Onward[:min(len(g.request.Onward), metarpc.MaxOnwardNames)] {
		if dir == nil || !namespace.IsDir(dir) || namespace.ExtraOf(dir).Away != nil || !namespace.AnyMay(g.users, dir, namespace.MaySearch) {
			return
		}
		record := &metawire.Record{Inode: namespace.Shown(g.users, dir)}
		g.reply.Onward, dir = append(g.reply.Onward, record), g.lookupIn(record, name)
	}
}

// lookupIn adds a name's entry to its directory's record, and returns what it leads to if the reply has that.
func (g *reading) lookupIn(dir *metawire.Record, name string) *namespace.Inode {
	entry, found := g.p.Entry(dir.Inode.Ino, name)
	if !found {
		return nil
	}
	dir.Entries = []*namespace.Entry{&entry}
	return g.offerChild(entry.Ino)
}

// offerChild adds an inode to the reply and returns it, if that needs no waiting.
func (g *reading) offerChild(ino namespace.Ino) *namespace.Inode {
	child := g.p.Inode(ino)
	held := g.heldByAnother(child) != nil
	if held && (!g.request.Impatient || g.request.Strict) || g.p.Frozen(ino) || namespace.Weight(child) > maxChildWeight || g.enclosed && g.p.Holder(child) == nil {
		return nil
	}
	g.reply.Unsure = g.reply.Unsure || held
	g.reply.Children = append(g.reply.Children, g.record(child))
	return child
}

func (g *reading) list(dir *namespace.Inode) {
	record := g.reply.Record
	// A client that asks for barriers caches nothing.
	withChildren := !g.request.Barrier && namespace.AnyMay(g.users, dir, namespace.MaySearch)
	for entry := range g.p.EntriesAfter(g.request.Ino, g.request.Name) {
		if g.reply.More = len(record.Entries) == pageEntries; g.reply.More {
			return
		}
		record.Entries = append(record.Entries, &entry)
		if withChildren {
			g.offerChild(entry.Ino)
		}
	}
}

func (g *reading) record(inode *namespace.Inode) *metawire.Record {
	record := &metawire.Record{Inode: namespace.Shown(g.users, inode)}
	if inode.Extents > 0 && inode.Extents <= inlineExtents && namespace.SeesContent(g.users, inode) {
		record.Extents, _ = g.extents(inode, 0, inlineExtents)
	}
	return record
}

func (g *reading) extents(file *namespace.Inode, from int64, limit int) (page []*metawire.Extent, more bool) {
	for extent := range g.p.ExtentsFrom(file.Ino, from) {
		if len(page) == limit {
			return page, true
		}
		page = append(page, extent.Encode())
	}
	return page, false
}
