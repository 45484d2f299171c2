package state

import (
	"errors"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

var (
	errBusy         = errors.New("held by another client, or frozen")
	errHeldBySender = errors.New("held by the sender")
	errNotHeld      = errors.New("not held by the sender")
)

// unguarded is the store of steps that may not fail.
type unguarded struct{ p *Partition }

func (s unguarded) Inode(number ino) (*namespace.Inode, error) { return s.p.Inode(number), nil }

func (s unguarded) Entry(dir ino, name string) (namespace.Entry, error) {
	entry, _ := s.p.Entry(dir, name)
	return entry, nil
}

func (s unguarded) Covered(file ino, start, end int64) (int64, error) {
	return s.p.contents(file).extents.Covered(file, start, end), nil
}

func (unguarded) Reaches(*namespace.Users, *namespace.Inode) bool { return true }

// guarded is the store of a command. It refuses what is frozen, and what the command may not touch
// because of who holds it. Meeting another client's inode recalls it.
type guarded struct {
	unguarded
	sender  clientID // 0 if nobody's grants are exempt
	holding metawire.Holding
	exempt  *departure // whose seal does not count
}

func (s guarded) Inode(number ino) (*namespace.Inode, error) {
	if !s.p.admitIfSmall(number) {
		return nil, errBusy
	}
	inode := s.p.Inode(number)
	if inode == nil {
		return nil, nil
	}
	grant := s.p.Holder(inode)
	own := grant != nil && grant.Holder == s.sender
	switch {
	case s.holding == metawire.Holding_ALL && !own:
		return nil, errNotHeld
	case s.p.frozen[number], !own && s.p.withholds(number, s.exempt):
		return nil, errBusy
	case own && s.holding == metawire.Holding_NONE:
		return nil, errHeldBySender
	case grant != nil && !own:
		s.p.claim(inode)
		return nil, errBusy
	}
	return inode, nil
}

func (s guarded) Entry(dir ino, name string) (namespace.Entry, error) {
	if s.p.frozenNames[slotKey{dir, name}] {
		return namespace.Entry{}, errBusy
	}
	return s.unguarded.Entry(dir, name)
}

func (s guarded) Reaches(users *namespace.Users, inode *namespace.Inode) bool {
	return s.p.Reaches(s.sender, users, inode)
}

// checkPins refuses an effect that would undo what a vote has found out.
func (p *Partition) checkPins(effect *namespace.Effect) error {
	if p.watches.forbid(effect) {
		return errBusy
	}
	for _, inode := range effect.Inodes {
		if p.pins[inode.Ino] == 0 && p.watches.dirs[inode.Ino] == 0 {
			continue
		}
		if old := p.Inode(inode.Ino); inode.Nlink == 0 || inode.Mode != old.Mode || inode.UID != old.UID || inode.Gid != old.Gid {
			return errBusy
		}
	}
	return nil
}
