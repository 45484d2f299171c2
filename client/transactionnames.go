package client

import (
	"bytes"
	"errors"
	"io/fs"
	"path"
	"slices"
	"syscall"
	"time"

	"globalfs/internal/clientcore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func (tx *Tx) create(path string, inode clientcore.NewInode) error {
	return tx.do(func() error {
		return tx.onName(path, syscall.EEXIST, func(at place) error {
			err := at.checkNew(inode.Mode)
			if err == nil {
				_, err = tx.core.Create(at.dir, at.name, inode)
			}
			return err
		})
	})
}

// Mkdir makes a directory.
func (tx *Tx) Mkdir(name string, mode fs.FileMode) error {
	return pathError("mkdir", name, tx.create(name, clientcore.NewInode{Mode: syscall.S_IFDIR | permissionsOf(mode)}))
}

// Symlink makes name a symbolic link to target.
func (tx *Tx) Symlink(target, name string) error {
	return linkError("symlink", target, name, tx.create(name, clientcore.NewInode{Mode: syscall.S_IFLNK, Target: target}))
}

// Readlink returns the target of a symbolic link.
func (tx *Tx) Readlink(name string) (string, error) {
	target, err := see(tx, func() (string, error) {
		link, err := tx.existing(name, look)
		if err != nil {
			return "", err
		}
		return tx.core.Readlink(link.Ref)
	}, equal)
	return target, pathError("readlink", name, err)
}

// Link gives a file another name. It fails with syscall.EXDEV if that would be in another partition.
func (tx *Tx) Link(oldPath, newPath string) error {
	return linkError("link", oldPath, newPath, tx.do(func() error {
		file, err := tx.existing(oldPath, look)
		if err != nil {
			return err
		}
		return tx.onName(newPath, syscall.EEXIST, func(at place) error {
			if err := at.checkNew(syscall.S_IFREG); err != nil {
				return err
			}
			return tx.core.Link(file.Ref, at.dir, at.name)
		})
	}))
}

// Remove removes a file or an empty directory. It fails with syscall.EXDEV for a directory that is in
// another partition than its parent.
func (tx *Tx) Remove(name string) error {
	return pathError("remove", name, tx.do(func() error {
		return tx.onName(name, syscall.EINVAL, func(at place) error {
			if err := tx.core.Remove(at.dir, at.name, at.dirOnly); !errors.Is(err, syscall.EISDIR) {
				return err
			}
			return tx.core.Remove(at.dir, at.name, true)
		})
	}))
}

// Rename also takes a file to another partition. That fails with syscall.EXDEV for a directory, for a file that has
// locks or further names or is not in its directory's partition, and into a directory that places its children.
func (tx *Tx) Rename(oldPath, newPath string) error {
	return linkError("rename", oldPath, newPath, tx.do(func() error {
		return tx.onName(oldPath, syscall.EBUSY, func(from place) error {
			return tx.onName(newPath, syscall.EBUSY, func(to place) error {
				if err := checkRename(tx, from, to); err != nil {
					return err
				}
				return tx.core.Rename(clientcore.Renaming{FromDir: from.dir, FromName: from.name, ToDir: to.dir, ToName: to.name})
			})
		})
	}))
}

// ReadDir returns a directory's entries, sorted by name. It sees their names and types.
// Their Info methods are calls of the transaction, like Lstat.
func (tx *Tx) ReadDir(name string) (entries []fs.DirEntry, err error) {
	var dir clientcore.Found
	listed, err := see(tx, func() (_ []namespace.Entry, err error) {
		if dir, err = tx.existing(name, follow); err != nil {
			return nil, err
		}
		return tx.core.List(dir.Ref)
	}, func(seen, now []namespace.Entry) bool {
		return slices.EqualFunc(seen, now, func(a, b namespace.Entry) bool { return a.Name == b.Name && a.Type == b.Type })
	})
	for _, entry := range listed {
		if !tx.client.hides(entry) {
			entries = append(entries, &txDirEntry{dirEntry{entry: entry}, tx, &dir.Ref})
		}
	}
	return entries, pathError("readdir", name, err)
}

type txDirEntry struct {
	dirEntry
	tx *Tx
	in *clientcore.Ref // which a replay may change
}

func (e *txDirEntry) Info() (fs.FileInfo, error) {
	return e.tx.stat("lstat", e.Name(), func() (clientcore.Found, error) { return e.tx.core.Lookup(*e.in, e.Name()) })
}

// Stat describes what a path leads to, and so sees all its attributes: also its size and its times.
// The inode number of something that the transaction has made is provisional.
func (tx *Tx) Stat(name string) (fs.FileInfo, error) {
	return tx.stat("stat", name, func() (clientcore.Found, error) { return tx.existing(name, follow) })
}

// Lstat is Stat, but describes a symbolic link itself.
func (tx *Tx) Lstat(name string) (fs.FileInfo, error) {
	return tx.stat("lstat", name, func() (clientcore.Found, error) { return tx.existing(name, look) })
}

func (tx *Tx) stat(op, name string, find func() (clientcore.Found, error)) (fs.FileInfo, error) {
	inode, err := see(tx, func() (*namespace.Inode, error) {
		found, err := find()
		if err != nil {
			return nil, err
		}
		attr, err := tx.core.Stat(found.Ref)
		return attr.Inode, err
	}, func(seen, now *namespace.Inode) bool {
		_, before := namespace.Sight{Inode: seen}.Summary(metawire.Aspect_ATTRIBUTES)
		_, after := namespace.Sight{Inode: now}.Summary(metawire.Aspect_ATTRIBUTES)
		return seen.Ino == now.Ino && bytes.Equal(before, after)
	})
	if err != nil {
		return nil, pathError(op, name, err)
	}
	return fileInfo{path.Base(name), inode}, nil
}

func (tx *Tx) setAttr(op, name string, change metawire.SetAttr) error {
	return pathError(op, name, tx.do(func() error {
		found, err := tx.existing(name, follow)
		if err != nil || op == "chtimes" && change == (metawire.SetAttr{}) { // which would be a chown
			return err
		}
		return tx.core.SetAttr(found.Ref, change)
	}))
}

// Chmod sets the permissions, and the set-id and sticky bits.
func (tx *Tx) Chmod(name string, mode fs.FileMode) error {
	return tx.setAttr("chmod", name, metawire.SetAttr{Mode: new(int32(permissionsOf(mode)))})
}

// Chown sets the owner and the group. An id of -1 stays as it is.
func (tx *Tx) Chown(name string, uid, gid int) error {
	return tx.setAttr("chown", name, metawire.SetAttr{UID: unless(uid == -1, int32(uid)), Gid: unless(gid == -1, int32(gid))})
}

// Chtimes sets the access and modification times. A zero time stays as it is.
func (tx *Tx) Chtimes(name string, atime, mtime time.Time) error {
	epoch := time.Unix(0, 0) // Sub clamps to what can be stored
	return tx.setAttr("chtimes", name, metawire.SetAttr{Atime: unless(atime.IsZero(), int64(atime.Sub(epoch))), Mtime: unless(mtime.IsZero(), int64(mtime.Sub(epoch)))})
}

// Truncate sets a file's size.
func (tx *Tx) Truncate(name string, size int64) error {
	return tx.setAttr("truncate", name, metawire.SetAttr{Size: &size})
}

func unless[T any](absent bool, value T) *T {
	if absent {
		return nil
	}
	return &value
}
