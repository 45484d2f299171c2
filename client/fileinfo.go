package client

import (
	"context"
	"io/fs"
	"syscall"
	"time"

	"globalfs/metareplica/namespace"
)

var fileTypes = map[int32]fs.FileMode{
	syscall.S_IFDIR:  fs.ModeDir,
	syscall.S_IFLNK:  fs.ModeSymlink,
	syscall.S_IFIFO:  fs.ModeNamedPipe,
	syscall.S_IFSOCK: fs.ModeSocket,
	syscall.S_IFBLK:  fs.ModeDevice,
	syscall.S_IFCHR:  fs.ModeDevice | fs.ModeCharDevice,
}

var specialBits = [...]struct {
	posix uint32
	mode  fs.FileMode
}{{syscall.S_ISUID, fs.ModeSetuid}, {syscall.S_ISGID, fs.ModeSetgid}, {syscall.S_ISVTX, fs.ModeSticky}}

func permissionsOf(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	for _, special := range specialBits {
		if mode&special.mode != 0 {
			bits |= special.posix
		}
	}
	return bits
}

type fileInfo struct {
	name  string
	inode *namespace.Inode
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.inode.Size }
func (i fileInfo) ModTime() time.Time { return time.Unix(0, i.inode.Mtime) }
func (i fileInfo) IsDir() bool        { return namespace.IsDir(i.inode) }

func (i fileInfo) Mode() fs.FileMode {
	mode := fileTypes[namespace.Type(i.inode)] | fs.FileMode(i.inode.Mode).Perm()
	for _, special := range specialBits {
		if uint32(i.inode.Mode)&special.posix != 0 {
			mode |= special.mode
		}
	}
	return mode
}

func (i fileInfo) Sys() any {
	n := i.inode
	stat := &syscall.Stat_t{
		Ino: uint64(n.Ino), Mode: uint32(n.Mode), Uid: uint32(n.UID), Gid: uint32(n.Gid), Rdev: uint64(namespace.ExtraOf(n).Device),
		Size: n.Size, Blocks: namespace.Sectors(n),
		Atim: syscall.NsecToTimespec(n.Atime), Mtim: syscall.NsecToTimespec(n.Mtime), Ctim: syscall.NsecToTimespec(n.Ctime),
	}
	setCount(&stat.Nlink, n.Nlink)
	return stat
}

// setCount sets a field whose width depends on the architecture.
func setCount[T uint32 | uint64](field *T, count int32) { *field = T(count) }

type dirEntry struct {
	ctx    context.Context
	client *Client
	in     level
	entry  namespace.Entry
}

func (e *dirEntry) Name() string      { return e.entry.Name }
func (e *dirEntry) Type() fs.FileMode { return fileTypes[e.entry.Type] }
func (e *dirEntry) IsDir() bool       { return e.Type().IsDir() }

func (e *dirEntry) Info() (fs.FileInfo, error) {
	k := begin(e.ctx)
	k.use(e.in.cues)
	attr, err := e.client.lookup(k.ctx, e.in.dir, e.entry.Name)
	if err = k.end(err); err != nil {
		return nil, pathError("lstat", e.entry.Name, err)
	}
	return fileInfo{e.entry.Name, attr.Inode}, nil
}
