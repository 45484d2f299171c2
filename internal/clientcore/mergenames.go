package clientcore

import (
	"cmp"
	"errors"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/metareplica/namespace"
)

// occupant returns the number of the inode that a name leads to, or 0.
func (m *merge) occupant(tx *Tx, name eventual.Name) (namespace.Ino, error) {
	if m.node(name.Dir) == nil {
		return 0, nil
	}
	dir, exists, err := tx.stillHas(m.real(name.Dir))
	if !exists {
		return 0, err
	}
	found, err := tx.Lookup(dir.Ref(), name.Name)
	if errors.Is(err, syscall.ENOENT) {
		return 0, nil
	}
	return found.Ino, err
}

// locate returns the name that an inode has in place of the one that the journal knows it by, or false if it has none.
func (m *merge) locate(tx *Tx, id namespace.Ino, name eventual.Name) (eventual.Name, bool, error) {
	n := m.node(id)
	if n == nil || n.Real == 0 {
		return name, false, nil
	}
	if n.Meant != nil && *n.Meant == name {
		name = *n.Place
	}
	ino, err := m.occupant(tx, name)
	return name, ino == n.Real, err
}

// isAsSeen reports whether removing an inode's name would lose no write that the client has not seen, nor
// a file that it means to keep under a further name, which another has removed.
func (m *merge) isAsSeen(tx *Tx, id namespace.Ino) (bool, error) {
	if n := m.node(id); namespace.IsRegular(n.Inode) {
		now, err := tx.Stat(m.real(id))
		return err == nil && now.Version == n.Version && (now.Nlink > 1 || n.Inode.Nlink == 0), err
	}
	return true, nil
}

// vacancy returns the first of the candidates for a name that is free, or that the subject has already.
func (m *merge) vacancy(tx *Tx, name eventual.Name) (at eventual.Name, taken bool, err error) {
	for try := range maxConflictNames {
		at = eventual.Name{Dir: name.Dir, Name: m.candidate(name.Name, try)}
		if ino, err := m.occupant(tx, at); err != nil || ino == 0 || ino == m.real(m.Subject).Ino {
			return at, ino != 0, err
		}
	}
	return at, false, syscall.EEXIST
}

func (m *merge) vacated(name eventual.Name) {
	m.e.memory.SeeName(eventual.Name{Dir: m.real(name.Dir).Ino, Name: name.Name}, 0, true)
}

func (m *merge) remove(name eventual.Name) error {
	var at eventual.Name
	var found, asSeen bool
	directory := namespace.IsDir(m.node(m.Subject).Inode)
	err := m.client.Transact(m.ctx, m.caller, func(tx *Tx) (err error) {
		if at, found, err = m.locate(tx, m.Subject, name); !found || err != nil {
			return err
		}
		if asSeen, err = m.isAsSeen(tx, m.Subject); !asSeen {
			return err
		}
		return tx.Remove(m.real(at.Dir), at.Name, directory)
	})
	if errors.Is(err, syscall.EXDEV) { // the directory is in another partition than its name
		err = m.client.Remove(m.ctx, m.caller, m.real(at.Dir), at.Name, directory)
	}
	switch {
	case errors.Is(err, syscall.ENOTEMPTY), err == nil && found && !asSeen:
		m.conflict = "it is not removed, as another has written to it"
		return nil
	case err == nil && found:
		m.vacated(at)
	}
	return err
}

// link stages the name as create does. Another's file gets it at once, as a sticky directory would refuse the rename.
func (m *merge) link(name eventual.Name) error {
	n, first := m.node(m.Subject), name
	if m.owns(n.Inode) {
		first.Name = m.e.journal.StagingName(m.Update)
	}
	if n.Staged == m.Sequence {
		return m.move(eventual.Name{Dir: name.Dir, Name: m.e.journal.StagingName(m.Update)}, name)
	}
	var at eventual.Name
	var exists bool
	err := m.client.Transact(m.ctx, m.caller, func(tx *Tx) (err error) {
		var file Attr
		if file, exists, err = tx.stillHas(m.real(m.Subject)); !exists || file.Nlink == 0 {
			exists = false
			return err
		}
		dir, err := m.reviveIn(tx, name.Dir)
		if err != nil {
			return err
		}
		var linked bool
		if at, linked, err = m.vacancy(tx, first); linked || err != nil {
			return err
		}
		return tx.Link(file.Ref(), dir, at.Name)
	})
	switch {
	case err != nil:
	case !exists:
		m.lose(name)
	case first == name:
		m.placed(at, name)
	default:
		m.edit(m.Subject).Staged, m.paused = m.Sequence, true
	}
	return err
}

// lose notes that the subject has not got a name because another has removed or moved it. If a later write
// brings it back, it is under that name.
func (m *merge) lose(name eventual.Name) {
	n := m.edit(m.Subject)
	if n.Place, n.Meant = &name, nil; m.Op().Create == nil {
		m.conflict = "it has not got this name, as another has removed or renamed it"
	}
}

// move gives the subject a name in place of another. It replaces nothing but the victim, as the client saw that.
func (m *merge) move(from, to eventual.Name) error {
	var source, target eventual.Name
	var found, arrived bool
	err := m.client.Transact(m.ctx, m.caller, func(tx *Tx) (err error) {
		if source, found, err = m.locate(tx, m.Subject, from); err != nil {
			return err
		} else if !found {
			target, arrived, err = m.arrival(tx, to)
			return err
		}
		if _, err := m.reviveIn(tx, to.Dir); err != nil {
			return err
		}
		var replaces bool
		if target, replaces, err = m.locate(tx, m.Victim, to); replaces && err == nil {
			replaces, err = m.isAsSeen(tx, m.Victim)
		}
		if replaces {
			if err = tx.Rename(m.renaming(source, target)); !errors.Is(err, syscall.ENOTEMPTY) && !errors.Is(err, syscall.EXDEV) {
				return err
			}
		} else if err != nil {
			return err
		}
		var linked bool
		if target, linked, err = m.vacancy(tx, to); err != nil || target == source {
			return err
		} else if linked {
			return tx.Remove(m.real(source.Dir), source.Name, false)
		}
		return tx.Rename(m.renaming(source, target))
	})
	if errors.Is(err, syscall.EXDEV) { // the two directories have come to be in different partitions
		r := m.renaming(source, target)
		r.NoReplace = true
		err = m.client.Rename(m.ctx, m.caller, r)
	}
	if err == nil && (found || arrived) {
		m.vacated(source)
		m.placed(target, to)
	} else if err == nil {
		m.lose(to)
	}
	return err
}

// arrival finds the subject where an earlier try of a move has put it.
func (m *merge) arrival(tx *Tx, to eventual.Name) (eventual.Name, bool, error) {
	names := []eventual.Name{to, {Dir: to.Dir, Name: m.candidate(to.Name, 1)}, {Dir: to.Dir, Name: m.candidate(to.Name, 2)}}
	if victim := m.node(m.Victim); victim != nil && victim.Meant != nil {
		names = append(names, *victim.Place)
	}
	for _, name := range names {
		if ino, err := m.occupant(tx, name); err != nil || ino == m.real(m.Subject).Ino {
			return name, true, err
		}
	}
	return to, false, nil
}

func (m *merge) renaming(from, to eventual.Name) Renaming {
	return Renaming{FromDir: m.real(from.Dir), FromName: from.Name, ToDir: m.real(to.Dir), ToName: to.Name}
}

func (m *merge) exchange(names []eventual.Name) error {
	var a, b eventual.Name
	var exchanged bool
	err := m.client.Transact(m.ctx, m.caller, func(tx *Tx) error {
		var foundA, foundB bool
		var errA, errB error
		a, foundA, errA = m.locate(tx, m.Subject, names[0])
		b, foundB, errB = m.locate(tx, m.Victim, names[1])
		if exchanged = foundA && foundB; !exchanged {
			ino, err := m.occupant(tx, b)
			exchanged = ino == m.real(m.Subject).Ino
			return cmp.Or(errA, errB, err)
		}
		r := m.renaming(a, b)
		r.Exchange = true
		return tx.Rename(r)
	})
	if err == nil && exchanged {
		victim := m.edit(m.Victim)
		victim.Place, victim.Meant = &a, &names[0]
		m.e.memory.SeeName(eventual.Name{Dir: m.real(a.Dir).Ino, Name: a.Name}, victim.Real, false)
		m.placed(b, names[1])
	} else if err == nil {
		m.conflict = "the names are not exchanged, as another has changed one"
	}
	return err
}
