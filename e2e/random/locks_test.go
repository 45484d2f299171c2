package random

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// A lock's target is a byte, for fcntl, or the whole file, for flock. The two kinds never conflict.
const (
	wholeFile = -1
	lockBytes = 4
	// The steps that hand a lock around have a byte that nobody keeps.
	spareByte = lockBytes
)

// An owner is an open file description, for flock and OFD locks, or else the process as one mount knows it.
type owner struct {
	mount mount
	of    *descriptor
}

type lock struct {
	owner  owner
	target int
	mode   int16 // F_RDLCK, F_WRLCK or F_UNLCK
}

func (l lock) String() string {
	mode := map[int16]string{unix.F_RDLCK: "shared", unix.F_WRLCK: "exclusive", unix.F_UNLCK: "unlock"}[l.mode]
	switch {
	case l.target == wholeFile:
		return "flock " + mode
	case l.owner.of == nil:
		return fmt.Sprintf("fcntl lock of byte %d, %s", l.target, mode)
	}
	return fmt.Sprintf("OFD lock of byte %d, %s", l.target, mode)
}

// locks is the model of a file's locks.
type locks []lock

func (held locks) refuse(l lock) bool {
	return l.mode != unix.F_UNLCK && slices.ContainsFunc(held, func(other lock) bool {
		return other.target == l.target && other.owner != l.owner && (other.mode == unix.F_WRLCK || l.mode == unix.F_WRLCK)
	})
}

func (held locks) has(o owner, target int) bool {
	return slices.ContainsFunc(held, func(l lock) bool { return l.owner == o && l.target == target })
}

func (held *locks) set(l lock) {
	*held = filter(*held, func(other lock) bool { return other.owner != l.owner || other.target != l.target })
	if l.mode != unix.F_UNLCK {
		*held = append(*held, l)
	}
}

func (held *locks) end(o owner) (ended []lock) {
	ended = filter(*held, func(l lock) bool { return l.owner == o })
	*held = filter(*held, func(l lock) bool { return l.owner != o })
	return ended
}

func setLock(d *descriptor, l lock, wait bool) error {
	for {
		var err error
		if l.target == wholeFile {
			how := map[int16]int{unix.F_RDLCK: unix.LOCK_SH, unix.F_WRLCK: unix.LOCK_EX, unix.F_UNLCK: unix.LOCK_UN}[l.mode]
			if !wait {
				how |= unix.LOCK_NB
			}
			err = unix.Flock(d.fd, how)
		} else {
			command := map[bool]int{false: unix.F_OFD_SETLK, true: unix.F_OFD_SETLKW}[wait]
			if l.owner.of == nil {
				command = map[bool]int{false: unix.F_SETLK, true: unix.F_SETLKW}[wait]
			}
			err = unix.FcntlFlock(uintptr(d.fd), command, &unix.Flock_t{Type: l.mode, Start: int64(l.target), Len: 1})
		}
		if !wait || !errors.Is(err, unix.EINTR) { // any signal ends a wait, also one of Go's own
			return err
		}
	}
}

// try must get the lock just if the model has no other in its way.
func (r *run) try(d *descriptor, l lock) {
	r.tell("%v: %v", d, l)
	err := setLock(d, l, false)
	if !d.file.locks.refuse(l) {
		r.must(err)
		if l.mode == unix.F_UNLCK && slices.Contains(d.file.locks, lock{l.owner, l.target, unix.F_WRLCK}) {
			d.file.syncMount(d.mount)
		}
		d.file.locks.set(l)
		r.updated(d.mount)
		return
	}
	if !errors.Is(err, unix.EAGAIN) {
		r.fail("got %v, want EAGAIN: the locks are %v", err, d.file.locks)
	}
	r.reach(meetsLock)
}

func (l lock) unlock() lock { return lock{l.owner, l.target, unix.F_UNLCK} }

// released follows a call that has ended locks along with their descriptor. That is as good as an unlock.
func (r *run) released(f *file, ended []lock) {
	for _, l := range ended {
		if l.mode == unix.F_WRLCK {
			f.syncMount(l.owner.mount)
		}
		r.updated(l.owner.mount)
		r.probe(f, l)
	}
}

// awaitReleased follows a munmap that has ended exclusive locks. They go a little after it has returned.
func (r *run) awaitReleased(f *file, ended []lock) {
	for i := 0; i < len(ended) && len(r.mountsOf(f)) > 0; i++ {
		d := r.open(f, view{mount: pick(r, r.mountsOf(f))}, os.O_WRONLY)
		l := lock{owner{d.mount, d}, ended[i].target, unix.F_WRLCK}
		r.tell("%v: wait for %v", d, l)
		r.must(setLock(d, l, true))
		r.must(setLock(d, l.unlock(), false))
	}
}

// unlockShared comes before a close that leaves a descriptor's locks to its mappings. The end of a shared one could not be awaited.
func (r *run) unlockShared(d *descriptor) {
	for _, l := range filter(d.file.locks, func(l lock) bool { return l.owner.of == d && l.mode == unix.F_RDLCK }) {
		r.try(d, l.unlock())
	}
}

// probe tries for what a lock has covered, through a descriptor that is open already, as soon as it can.
func (r *run) probe(f *file, ended lock) {
	able := filter(r.descriptors, func(d *descriptor) bool {
		return d.file == f && !r.isPaused(d.mount) && !f.locks.has(owner{d.mount, d}, ended.target) && (ended.target == wholeFile || writable.allows(d.flags))
	})
	if elsewhere := filter(able, func(d *descriptor) bool { return d.mount != ended.owner.mount }); len(elsewhere) > 0 && r.chance(80) {
		able = elsewhere
	}
	if len(able) > 0 {
		d := pick(r, able)
		l := lock{owner{d.mount, d}, ended.target, unix.F_WRLCK}
		r.try(d, l)
		r.try(d, l.unlock())
	}
}

func (r *run) flock(f *file, m mount) {
	d := r.descriptor(f, m, anyMode)
	l := lock{owner{m, d}, wholeFile, pick(r, []int16{unix.F_RDLCK, unix.F_WRLCK})}
	if f.locks.has(l.owner, wholeFile) { // what a refused conversion leaves is not specified
		l = l.unlock()
	}
	r.try(d, l)
	r.probe(f, l)
}

func (r *run) someOwner(d *descriptor) owner { return owner{d.mount, pick(r, []*descriptor{d, nil})} }

func (r *run) lockRange(f *file, m mount) {
	d := r.descriptor(f, m, readWrite)
	l := lock{r.someOwner(d), r.random.IntN(lockBytes), pick(r, []int16{unix.F_RDLCK, unix.F_WRLCK, unix.F_WRLCK, unix.F_UNLCK})}
	r.try(d, l)
	r.probe(f, l)

	asker := r.descriptor(f, r.mountFor(f, 0), anyMode)
	asked := lock{owner{asker.mount, asker}, l.target, unix.F_WRLCK}
	r.tell("%v: F_OFD_GETLK of byte %d", asker, l.target)
	found := unix.Flock_t{Type: asked.mode, Start: int64(l.target), Len: 1}
	r.must(unix.FcntlFlock(uintptr(asker.fd), unix.F_OFD_GETLK, &found))
	if (found.Type != unix.F_UNLCK) != f.locks.refuse(asked) {
		r.fail("it found %+v, and the locks are %v", found, f.locks)
	}
}

// freeLock returns an exclusive lock for each descriptor, on a target that nobody holds.
func (r *run) freeLock(f *file, all ...*descriptor) (each []lock) {
	target := pick(r, []int{wholeFile, spareByte})
	if f.locks.refuse(lock{owner{mount: -1}, target, unix.F_WRLCK}) {
		target = spareByte
	}
	for _, d := range all {
		l := lock{owner{d.mount, d}, target, unix.F_WRLCK}
		if target != wholeFile {
			l.owner = r.someOwner(d)
		}
		each = append(each, l)
	}
	return each
}

// closeLocked closes a descriptor that has a lock, which another mount is ready to try for.
func (r *run) closeLocked(f *file, m mount) {
	r.descriptor(f, r.mountFor(f, 0), writable)
	d := r.open(f, r.someView(m), r.someFlags(writable))
	r.try(d, r.freeLock(f, d)[0])
	r.close(d)
}

// takeTurns has the mounts lock the file, seek to its end, write and fsync. Nothing but the lock brings them up to date.
func (r *run) takeTurns(f *file, m mount) {
	const rounds = 2
	length := 1 + r.random.IntN(300)
	writers := r.atTheEnd(f, m, rounds*mounts*length, func(m mount) *descriptor { return r.descriptor(f, m, readWrite) })
	each := r.freeLock(f, writers...)
	for range rounds {
		for i, d := range writers {
			r.tell("%v: wait for %v", d, each[i])
			r.must(setLock(d, each[i], true))
			r.seekEnd(d)
			r.writeNext(d, r.noise(length))
			r.sync(d)
			if r.chance(70) {
				r.checkRead(d, span{pick(r, []int{0, max(0, f.size()-pageSize)}), maxSize})
			}
			r.try(d, each[i].unlock())
		}
	}
}
