package clientcore

import (
	"errors"
	"syscall"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// origin is where a copy gets the bytes that the step has not written. Each is tried if the one before has been collected.
type origin int

const (
	storedBase origin = iota
	cachedBase
	otherVersion
)

// copyBeside makes a new file of the version that the client has written: under the file's name if that is free, and else beside it.
func (m *merge) copyBeside(pieces []namespace.Extent) error {
	n := m.node(m.Subject)
	old, meant := m.real(m.Subject), eventual.Name{Dir: n.Place.Dir, Name: nameOf(n)}
	var dir Ref
	var name, lacks string
	err := ErrCollected
	for from := storedBase; from <= otherVersion && errors.Is(err, ErrCollected); from++ {
		err = m.client.Transact(m.ctx, m.caller, func(tx *Tx) (err error) {
			if dir, err = m.reviveIn(tx, meant.Dir); err != nil {
				return err
			}
			var made bool
			if name, made, err = m.nameForCopy(tx, dir, meant.Name); made || err != nil {
				return err
			}
			file, err := m.createLike(tx, dir, name, n.Inode)
			if err == nil && hasGaps(pieces, m.last().Size) {
				lacks, err = m.fillGaps(tx, file, from)
			}
			var attr Attr
			if err == nil {
				attr, _, err = tx.stillHas(file)
			}
			if err == nil {
				_, err = m.fill(tx, attr, pieces)
			}
			return err
		})
	}
	if err != nil {
		return err
	}
	_, attr, err := m.client.Lookup(m.ctx, dir, name)
	if errors.Is(err, syscall.ENOENT) || err == nil && !m.isOwnCopy(attr) {
		// Another has taken it over at once, so later writes get a copy of their own.
		lost := m.edit(m.Subject)
		lost.Version, lost.Base, m.conflict = -1, nil, "both versions are kept, and this one was called "+name
		return nil
	} else if err != nil {
		return err
	}
	m.settle(m.Subject, attr)
	m.copied, m.conflict = &old, "it had been removed or renamed, and is made again"
	at := eventual.Name{Dir: meant.Dir, Name: name}
	if n.Meant != nil {
		meant = *n.Meant
	}
	m.placed(at, meant)
	m.conflict += lacks
	m.e.refreshLater(attr.Ref())
	return nil
}

// isOwnCopy goes by the time of the step's last write, in nanoseconds.
func (m *merge) isOwnCopy(attr Attr) bool {
	return namespace.IsRegular(attr.Inode) && attr.Mtime == m.last().Mtime && attr.Size == m.last().Size && m.owns(attr.Inode)
}

// nameForCopy also reports whether an earlier try has made the copy.
func (m *merge) nameForCopy(tx *Tx, dir Ref, meant string) (name string, made bool, err error) {
	for try := range maxConflictNames {
		var found Found
		var attr Attr
		if found, err = tx.Lookup(dir, m.candidate(meant, try)); err == nil {
			attr, err = tx.Stat(found.Ref)
		}
		if errors.Is(err, syscall.ENOENT) && name == "" {
			name = m.candidate(meant, try)
		}
		switch {
		case err == nil && m.isOwnCopy(attr):
			return m.candidate(meant, try), true, nil
		case errors.Is(err, syscall.ENOENT) && try > 0:
			return name, false, nil
		case err != nil && !errors.Is(err, syscall.ENOENT):
			return "", false, err
		}
	}
	return "", false, syscall.EEXIST
}

// createLike makes a file that nobody can read who could not read another, apart from the user.
func (m *merge) createLike(tx *Tx, dir Ref, name string, like *namespace.Inode) (Ref, error) {
	mode := like.Mode & 0o777
	file, err := tx.Create(dir, name, NewInode{Mode: uint32(syscall.S_IFREG | mode)})
	if err != nil {
		return file, err
	}
	owner := metawire.SetAttr{Gid: &like.Gid}
	if m.caller.UID == 0 {
		owner.UID = &like.UID
	}
	if err = tx.SetAttr(file, owner); errors.Is(err, syscall.EPERM) {
		err = tx.SetAttr(file, metawire.SetAttr{Mode: new(mode &^ 0o077)})
	}
	return file, err
}

func hasGaps(pieces []namespace.Extent, size int64) bool {
	for _, piece := range pieces {
		size -= piece.Length
	}
	return size > 0
}

// fillGaps gives a copy the bytes that the step started from. If they are not to be had, it says what the copy has instead.
func (m *merge) fillGaps(tx *Tx, file Ref, from origin) (lacks string, err error) {
	const zeros = "; it has zeros where this client has not written"
	n := m.node(m.Subject)
	if namespace.CheckAccess(m.caller, n.Inode, namespace.MayRead) != nil {
		return zeros, nil
	}
	if n.Base != nil && from == storedBase {
		return "", tx.Paste(file, sliceOfBase(n.Base), 0, false)
	}
	if n.Base != nil && from == cachedBase {
		base := sliceOfBase(n.Base)
		for _, extent := range base.Extents {
			data := make([]byte, extent.Length)
			if err = m.client.ReadSlice(m.ctx, base.Cut(extent.Offset, extent.End()), data); err == nil {
				err = tx.write(file, data, extent.Offset, false)
			}
			if err != nil {
				return "", err
			}
		}
		return "", nil
	}
	other, exists, err := tx.stillHas(m.real(m.Subject))
	if !exists || namespace.CheckAccess(m.caller, other.Inode, namespace.MayRead) != nil {
		return zeros, err
	}
	return "; it has the other version's bytes where this client has not written", tx.Copy(file, 0, false, other.Ref(), 0, m.SizeBefore)
}
