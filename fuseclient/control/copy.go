package control

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"
)

var copyCauses = map[unix.Errno]string{
	unix.EACCES:    "permission is denied; run this as a user who may read all that is copied, and write the copy",
	unix.EISDIR:    "it is a directory; give a file",
	unix.ENOTDIR:   "a part of the path is not a directory; check the path",
	unix.ENXIO:     "it is not a regular file; give one",
	unix.ENOSPC:    "its partition is full; make room",
	unix.EFBIG:     "it would be larger than a file can be; join fewer",
	unix.ESTALE:    "a source was removed meanwhile; run this again",
	unix.EAGAIN:    "the mount has too many copies waiting; run this again",
	unix.ETIMEDOUT: "a region or a mount that it needs did not answer in time, and the copy may still appear; see \"globalfs status\"",
}

// source is what is to be copied.
type source struct {
	path   string
	stat   unix.Stat_t
	ticket Ticket
}

func findFile(path string) (source, error) {
	s := source{path: path}
	// Opening a device can do things, and opening a FIFO waits.
	if err := unix.Stat(path, &s.stat); err != nil {
		return s, explain(path, err, copyCauses)
	}
	if err := checkRegular(&s.stat); err != nil {
		return s, explain(path, err, copyCauses)
	}
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err == nil {
		defer file.Close()
		fd := int(file.Fd())
		err = cmp.Or(unix.Fstat(fd, &s.stat), getterOf(fd).decode(TicketXattr, &s.ticket))
	}
	return s, explain(path, err, copyCauses)
}

func checkRegular(stat *unix.Stat_t) error {
	switch stat.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		return nil
	case unix.S_IFDIR:
		return unix.EISDIR
	}
	return unix.ENXIO
}

func (s source) checkMount(target string, stat *unix.Stat_t) error {
	if stat.Dev != s.stat.Dev {
		return fmt.Errorf("%q: it is not on the same mount as %q; reach both through one mount, or use cp", target, s.path)
	}
	return nil
}

// splitPath leaves ".." alone, as it may follow a symbolic link.
func splitPath(path string) (dir, name string) {
	dir, name = filepath.Split(strings.TrimRight(path, "/"))
	return cmp.Or(dir, "."), name
}

// Concat replaces a file's bytes with those of the inputs, by reference, and creates it with the mode, less the
// umask, if it is missing. It changes nothing unless all inputs can be read. The result is durable.
func Concat(out string, inputs []string, mode fs.FileMode) error {
	sources, tickets := make([]source, len(inputs)), make([]Ticket, len(inputs))
	for i, path := range inputs {
		var err error
		if sources[i], err = findFile(path); err != nil {
			return err
		}
		tickets[i] = sources[i].ticket
	}
	if err := checkOutput(out, sources); err != nil {
		return err
	}
	file, err := os.OpenFile(out, os.O_WRONLY|os.O_CREATE|unix.O_NONBLOCK, mode)
	if err == nil {
		err = cmp.Or(join(int(file.Fd()), tickets), file.Sync(), file.Close())
	}
	if errors.Is(err, unix.ENOTSUP) { // it is on the inputs' mount
		return fmt.Errorf("%q: nothing can be copied by reference under .EventualConsistency; leave that cue out, or use cp", out)
	}
	return explain(out, err, copyCauses)
}

func checkOutput(out string, sources []source) error {
	var stat unix.Stat_t
	err := unix.Stat(out, &stat)
	if errors.Is(err, unix.ENOENT) {
		dir, _ := splitPath(out)
		err = unix.Stat(dir, &stat)
	} else if err == nil {
		err = checkRegular(&stat)
	}
	if err != nil {
		return explain(out, err, copyCauses)
	}
	for _, s := range sources {
		if err := s.checkMount(out, &stat); err != nil {
			return err
		}
		if stat.Ino == s.stat.Ino {
			return fmt.Errorf("%q: it is the same file as %q, which would be lost; give another name", out, s.path)
		}
	}
	return nil
}

func join(fd int, tickets []Ticket) error {
	set := func(attribute string, value []byte) error { return unix.Fsetxattr(fd, attribute, value, 0) }
	// An order of nothing shows whether the mount takes any for this file, while that still has its bytes.
	if _, err := (Order{}).run(set, getterOf(fd)); err != nil {
		return err
	}
	if err := unix.Ftruncate(fd, 0); err != nil {
		return err
	}
	var offset int64
	for some := range slices.Chunk(tickets, MaxTickets) {
		copied, err := Order{Sources: some, Offset: offset}.run(set, getterOf(fd))
		if err != nil {
			return err
		}
		offset += copied
	}
	return nil
}

// Copy copies a file by reference, or with recursive clones whatever is at src. If dst is a directory, the copy
// goes in there, under the source's name.
func Copy(src, dst string, recursive bool) error {
	stat := os.Stat
	if recursive {
		stat = os.Lstat
	}
	info, err := stat(src)
	if err != nil {
		return explain(src, err, copyCauses)
	}
	if existing, err := os.Stat(dst); err == nil && existing.IsDir() {
		_, name := splitPath(src)
		dst = strings.TrimRight(dst, "/") + "/" + name
	} else if strings.HasSuffix(dst, "/") && !info.IsDir() {
		return explain(dst, cmp.Or(err, error(syscall.ENOTDIR)), copyCauses)
	}
	switch {
	case recursive && !info.Mode().IsRegular():
		return clone(src, dst)
	case info.IsDir():
		return fmt.Errorf("%q: it is a directory; add -r to clone it", src)
	}
	return Concat(dst, []string{src}, info.Mode().Perm())
}

func clone(src, dst string) error {
	s := source{path: src}
	getSource := getter(func(attribute string, value []byte) (int, error) { return unix.Lgetxattr(src, attribute, value) })
	if err := cmp.Or(unix.Lstat(src, &s.stat), getSource.decode(TicketXattr, &s.ticket)); err != nil {
		return explain(src, err, copyCauses)
	}
	dir, name := splitPath(dst)
	var stat unix.Stat_t
	if err := unix.Stat(dir, &stat); err != nil {
		return explain(dst, err, copyCauses)
	}
	if err := s.checkMount(dst, &stat); err != nil {
		return err
	}
	var err error = unix.EEXIST
	if name != "" && name != "." && name != ".." {
		_, err = Order{Sources: []Ticket{s.ticket}, Name: []byte(name)}.run(
			func(attribute string, value []byte) error { return unix.Setxattr(dir, attribute, value, 0) },
			func(attribute string, value []byte) (int, error) { return unix.Getxattr(dir, attribute, value) })
	}
	switch errno, _ := errors.AsType[unix.Errno](err); errno {
	case unix.EEXIST:
		return fmt.Errorf("%q: it exists, and a clone is never merged into anything; remove it, or give a new name", dst)
	case unix.EINVAL:
		return fmt.Errorf("%q into itself, as %q; give a place outside it", src, dst)
	case unix.E2BIG:
		return fmt.Errorf("%q: it is too large for one step (see --help); clone its parts one by one, or use cp -a", src)
	case unix.EBUSY:
		return fmt.Errorf("%q: it keeps changing; run this again when it is quieter, or use cp -a", src)
	case unix.EPERM:
		return fmt.Errorf("%q: it has a device, which only root may make; run this as root", src)
	case unix.EACCES:
		return fmt.Errorf("%q to %w", src, explain(dst, err, copyCauses))
	}
	return explain(dst, err, copyCauses)
}
