package client

import (
	"cmp"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// Open opens a file for reading.
func (tx *Tx) Open(name string) (*TxFile, error) { return tx.OpenFile(name, os.O_RDONLY, 0) }

// OpenFile opens a regular file, or for Stat a directory. The flags are those of os.OpenFile.
// It sees only whether that succeeds: not which file it is, nor whether it had to be created.
func (tx *Tx) OpenFile(name string, flags int, mode fs.FileMode) (*TxFile, error) {
	f := &TxFile{tx: tx, name: name, flags: flags}
	if err := tx.do(func() (err error) {
		f.ref, err = tx.open(name, flags, mode)
		if f.cues = tx.cues; err == nil && f.cues.WholeFile && flags&os.O_TRUNC == 0 {
			tx.client.fetchWhole(cue.With(tx.clock.ctx, f.cues), f.ref)
		}
		return err
	}); err != nil {
		return nil, pathError("open", name, err)
	}
	return f, nil
}

func (tx *Tx) open(name string, flags int, mode fs.FileMode) (clientcore.Ref, error) {
	creating, last := flags&os.O_CREATE != 0, follow
	if creating && flags&os.O_EXCL != 0 {
		last = leave
	}
	at, err := tx.client.walk(tx, name, last)
	file, wanted := at.found.Ref, namespace.AccessToOpen(flags)
	switch kind := at.found.Type; {
	case err != nil:
		return file, err
	case creating && at.dirOnly:
		return file, syscall.EISDIR
	case kind == 0 && creating:
		return tx.core.Create(at.dir, at.name, clientcore.NewInode{Mode: syscall.S_IFREG | permissionsOf(mode)})
	case kind == 0:
		return file, syscall.ENOENT
	case last == leave:
		return file, syscall.EEXIST
	case kind == syscall.S_IFDIR && wanted != namespace.MayRead:
		return file, syscall.EISDIR
	case kind != syscall.S_IFDIR && kind != syscall.S_IFREG:
		return file, syscall.ENXIO
	}
	if err = tx.core.Access(file, wanted); err == nil && flags&os.O_TRUNC != 0 {
		err = tx.core.SetAttr(file, metawire.SetAttr{Size: new(int64(0))})
	}
	return file, err
}

// ReadFile returns all of a file's bytes. It fails with syscall.EFBIG for over 2 GiB.
func (tx *Tx) ReadFile(name string) (data []byte, err error) {
	f, err := tx.Open(name)
	if err == nil {
		_, err = f.read("read", 0, namespace.MaxFileSize, func(length int64) []byte {
			data = make([]byte, length)
			return data
		})
	}
	if err != nil {
		return nil, err
	}
	return data, nil
}

// WriteFile replaces a file's bytes, and creates it with the mode if it is missing.
func (tx *Tx) WriteFile(name string, data []byte, mode fs.FileMode) error {
	f, err := tx.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, mode)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return cmp.Or(err, f.Close())
}

// Copy replaces the bytes of the file at newPath with those at oldPath, by reference. If that file is missing,
// it is created with the other's permissions. Like Concat it sees none of the bytes: it copies what is there at the commit.
func (tx *Tx) Copy(oldPath, newPath string) error {
	return linkError("copy", oldPath, newPath, tx.do(func() error {
		source, err := tx.open(oldPath, os.O_RDONLY, 0)
		if err != nil {
			return err
		}
		var mode fs.FileMode
		// Every write to the source changes its attributes, so they are checked only if the mode is needed.
		if _, missing := tx.existing(newPath, follow); missing != nil {
			attr, err := tx.core.Stat(source)
			if err != nil {
				return err
			}
			mode = fs.FileMode(attr.Mode).Perm()
		}
		return tx.concat(newPath, []string{oldPath}, mode)
	}))
}

// Concat replaces a file's bytes with those of the sources, one after the other, and creates it with the mode if it is
// missing. Nothing is changed if a source can't be opened, or is the file itself, which gives syscall.EINVAL.
func (tx *Tx) Concat(name string, sources []string, mode fs.FileMode) error {
	sources = slices.Clone(sources)
	return pathError("concat", name, tx.do(func() error { return tx.concat(name, sources, mode) }))
}

func (tx *Tx) concat(name string, sources []string, mode fs.FileMode) error {
	refs := make([]clientcore.Ref, len(sources))
	for i, source := range sources {
		found, err := tx.existing(source, follow)
		if refs[i] = found.Ref; err == nil {
			_, err = tx.core.Yank(found.Ref, 0, 0) // as it is readable and no directory, nothing fails half-way
		}
		if err != nil {
			return pathError("open", source, err)
		}
	}
	file, err := tx.open(name, os.O_WRONLY|os.O_CREATE, mode)
	if err != nil {
		return err
	} else if slices.ContainsFunc(refs, func(source clientcore.Ref) bool { return source.Ino == file.Ino }) {
		return errOwnSource
	}
	err = tx.core.SetAttr(file, metawire.SetAttr{Size: new(int64(0))})
	for i := 0; i < len(refs) && err == nil; i++ {
		err = tx.core.Copy(file, 0, true, refs[i], 0, namespace.MaxFileSize)
	}
	return err
}
