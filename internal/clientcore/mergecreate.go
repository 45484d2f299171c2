package clientcore

import (
	"errors"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// create makes a directory, or joins the one that is there. Anything else is made under a name of the journal's own,
// and gets its real one only when the journal has its number. So it is made once, whoever renames or removes it afterwards.
func (m *merge) create(op *metawire.Create) error {
	meant := eventual.Name{Dir: op.Dir, Name: op.Name}
	staged := eventual.Name{Dir: op.Dir, Name: m.e.journal.StagingName(m.Update)}
	if m.real(m.Subject).Ino != 0 {
		return m.move(staged, meant)
	}
	dir, err := m.revive(op.Dir, 0)
	if err != nil {
		return err
	}
	if m.Tried != 0 {
		if attr, err := m.client.GetAttr(m.ctx, Ref{dir.Partition, m.Tried}); err == nil && attr.Nlink > 0 {
			attr.Inode = new(*attr.Inode)
			attr.Version = 0 // whatever has been written to it since is another's
			m.settle(m.Subject, attr)
			m.placed(meant, meant)
			return nil
		} else if err != nil && !errors.Is(err, syscall.ESTALE) {
			return err
		}
	}
	inode := NewInode{Mode: uint32(op.Mode), Device: uint32(op.Device), Target: op.Target}
	if op.Mode&syscall.S_IFMT == syscall.S_IFDIR {
		attr, name, err := m.joinDir(dir, op.Name, inode)
		if err == nil {
			m.settle(m.Subject, attr)
			m.placed(eventual.Name{Dir: op.Dir, Name: name}, meant)
		}
		return err
	}
	attr, err := m.createOrFind(dir, staged.Name, inode)
	if err != nil {
		return err
	} else if attr.UID != m.client.Confine(m.caller).UID || namespace.Type(attr.Inode) != op.Mode&syscall.S_IFMT || attr.Version != 0 {
		return syscall.EEXIST
	}
	m.settle(m.Subject, attr)
	m.paused = true
	return nil
}

func (m *merge) createOrFind(dir Ref, name string, inode NewInode) (Attr, error) {
	var cues cue.Set
	if stored := m.Cues; stored != nil {
		cues = cue.Set{Site: stored.Site, KeepTogether: stored.KeepTogether, RepLevel: int(stored.RepLevel), RepSites: int(stored.RepSites)}
	}
	attr, err := m.client.Create(cue.With(m.ctx, cues), m.caller, dir, name, inode)
	if errors.Is(err, syscall.EINVAL) && cues != (cue.Set{}) {
		m.client.options.Log.Warn("an update from the journal is merged without its cues", "path", m.path(), "error", err)
		attr, err = m.client.Create(m.ctx, m.caller, dir, name, inode)
	}
	if errors.Is(err, syscall.EEXIST) {
		_, attr, err = m.client.Lookup(m.ctx, dir, name)
	}
	return attr, err
}

// joinDir returns a directory that the user can fill, and its name.
func (m *merge) joinDir(parent Ref, name string, inode NewInode) (Attr, string, error) {
	for try := range maxConflictNames {
		attr, err := m.createOrFind(parent, m.candidate(name, try), inode)
		if err != nil || namespace.IsDir(attr.Inode) && (m.owns(attr.Inode) || namespace.CheckAccess(m.caller, attr.Inode, namespace.MayWrite|namespace.MaySearch) == nil) {
			return attr, m.candidate(name, try), err
		}
	}
	return Attr{}, "", syscall.EEXIST
}

// revive returns a directory, and makes it and those above it again if another has removed them.
func (m *merge) revive(id namespace.Ino, depth int) (Ref, error) {
	n := m.node(id)
	if n == nil || n.Real == 0 || depth > maxPathDepth {
		return Ref{}, syscall.ENOENT
	}
	attr, err := m.client.GetAttr(m.ctx, m.real(id))
	if err == nil && attr.Nlink > 0 {
		m.touched[attr.Ref()] = true
		return attr.Ref(), nil
	} else if err != nil && !errors.Is(err, syscall.ESTALE) {
		return Ref{}, err
	}
	parent, err := m.revive(n.Place.Dir, depth+1)
	if err != nil {
		return Ref{}, err
	}
	attr, name, err := m.joinDir(parent, nameOf(n), NewInode{Mode: uint32(n.Inode.Mode)})
	if err != nil {
		return Ref{}, err
	}
	if m.caller.UID == 0 && attr.UID == 0 && attr.Size == 0 && (n.Inode.UID != 0 || n.Inode.Gid != attr.Gid) {
		if _, err := m.client.SetAttr(m.ctx, m.caller, attr.Ref(), metawire.SetAttr{UID: &n.Inode.UID, Gid: &n.Inode.Gid}); err != nil {
			return Ref{}, err
		}
	}
	m.settle(id, attr)
	m.edit(id).Place = &eventual.Name{Dir: n.Place.Dir, Name: name}
	m.conflict = "its directory had been removed, and is made again"
	return attr.Ref(), nil
}

// reviveIn is revive for a transaction, which has usually read the directory anyway.
func (m *merge) reviveIn(tx *Tx, id namespace.Ino) (Ref, error) {
	if m.node(id) != nil {
		if attr, exists, err := tx.stillHas(m.real(id)); err != nil {
			return Ref{}, err
		} else if exists && attr.Nlink > 0 {
			return attr.Ref(), nil
		}
	}
	return m.revive(id, 0)
}
