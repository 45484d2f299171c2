package random

import (
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// The limits are beyond any pause, so that no call gives up or answers from the past.
const eventual = ".EventualConsistency/.MaxTime=120000"

var allCues = []string{".MaxTime=120000", ".Hotspot", ".WholeFile", ".RepLevel=1", ".SyncLevel=1", eventual}

// descriptor is an open file description. It lasts as long as its descriptor or one of its mappings.
type descriptor struct {
	view
	number     int
	file       *file
	fd         int
	closed     bool
	flags      int
	openedWith int
	offset     int // -1 if it is not promised
	moves      int // the file's, when it was opened
}

func (d *descriptor) String() string {
	words := []string{map[int]string{os.O_RDONLY: "RDONLY", os.O_WRONLY: "WRONLY", os.O_RDWR: "RDWR"}[d.flags&unix.O_ACCMODE]}
	for i, flag := range []int{os.O_APPEND, unix.O_DIRECT, unix.O_DSYNC} {
		if d.flags&flag != 0 {
			words = append(words, []string{"APPEND", "DIRECT", "DSYNC"}[i])
		}
	}
	return fmt.Sprintf("%v fd%d<%s>", d.mount, d.number, strings.TrimSpace(fmt.Sprint(d.file, " ", strings.Join(words, "|"), " ", d.cues)))
}

// A need says which flags will do for a call.
type need struct{ read, write, appends, inPlace bool }

var (
	anyMode     = need{}
	readable    = need{read: true}
	writable    = need{write: true}
	readWrite   = need{read: true, write: true}
	appending   = need{write: true, appends: true}
	overwriting = need{write: true, inPlace: true}
)

func (n need) allows(flags int) bool {
	access, appends := flags&unix.O_ACCMODE, flags&os.O_APPEND != 0
	return (!n.read || access != os.O_WRONLY) && (!n.write || access != os.O_RDONLY) && (!n.appends || appends) && (!n.inPlace || !appends)
}

func (r *run) someFlags(n need) int {
	for {
		flags := pick(r, []int{os.O_RDONLY, os.O_WRONLY, os.O_RDWR, os.O_RDWR}) | pick(r, []int{0, 0, 0, os.O_APPEND}) |
			pick(r, []int{0, 0, 0, 0, 0, 0, unix.O_DIRECT, unix.O_DIRECT, unix.O_DSYNC, unix.O_SYNC})
		if n.allows(flags) {
			return flags
		}
	}
}

func (r *run) someView(m mount) view {
	if r.chance(70) {
		return view{mount: m}
	}
	return view{m, pick(r, allCues)}
}

func (r *run) descriptorsOf(f *file, m mount) []*descriptor {
	return filter(r.descriptors, func(d *descriptor) bool { return d.file == f && d.mount == m })
}

// descriptor returns one that meets the need, mostly an old one, on a mount that has caught up.
func (r *run) descriptor(f *file, m mount, n need) *descriptor {
	fit := filter(r.descriptorsOf(f, m), func(d *descriptor) bool { return n.allows(d.flags) })
	if len(fit) == 0 {
		return r.open(f, r.someView(m), r.someFlags(n))
	}
	r.catchUp(m)
	d := pick(r, fit)
	r.reachIf(d.moves != f.moves, usesMoved)
	r.reachIf(f.dir == nil, usesUnlinked)
	r.reachIf(d.cues != "", usesCues)
	return d
}

// open reaches a file without a name through a descriptor of that mount, and so in that one's view.
func (r *run) open(f *file, v view, flags int) *descriptor {
	r.catchUp(v.mount)
	var path string
	if f.dir != nil {
		path = r.pathOf(v, f.dir, f.name)
	} else {
		old := pick(r, r.descriptorsOf(f, v.mount))
		path, v = fmt.Sprint("/proc/self/fd/", old.fd), old.view
	}
	d := &descriptor{view: v, number: r.number(), file: f, openedWith: flags, moves: f.moves}
	d.flags = flags &^ (os.O_CREATE | os.O_EXCL | os.O_TRUNC)
	r.tell("%v: open with flags %#o", d, flags)
	fd, err := unix.Open(path, flags, 0o644)
	r.must(err)
	d.fd = fd
	f.kernel(v).mappable = f.kernel(v).mappable || readWrite.allows(flags)
	r.descriptors = append(r.descriptors, d)
	return d
}

func (r *run) close(d *descriptor) {
	r.catchUp(d.mount)
	if r.isMapped(d) {
		r.unlockShared(d)
	}
	r.tell("%v: close", d)
	r.must(unix.Close(d.fd))
	d.closed, r.descriptors = true, remove(r.descriptors, d)
	ended := d.file.locks.end(owner{mount: d.mount})
	if !r.isInUse(d) {
		ended = append(ended, d.file.locks.end(owner{d.mount, d})...)
	}
	r.reachIf(len(ended) > 0, closeEndsLock)
	r.released(d.file, ended)
}

func (r *run) isInUse(d *descriptor) bool { return !d.closed || r.isMapped(d) }

func (r *run) isMapped(d *descriptor) bool {
	return len(filter(r.mappings, func(p *mapping) bool { return p.descriptor == d })) > 0
}

func (r *run) openAnother(f *file, m mount) { r.open(f, r.someView(m), r.someFlags(anyMode)) }

func (r *run) openTruncating(f *file, m mount) {
	r.claim(f, m, span{0, f.size()})
	d := r.open(f, r.someView(m), r.someFlags(writable)|os.O_TRUNC)
	f.resize(d.view, 0)
	r.updated(m)
}

func (r *run) setFlags(f *file, m mount) {
	d := r.descriptor(f, m, anyMode)
	d.flags ^= pick(r, []int{os.O_APPEND, unix.O_DIRECT})
	r.tell("%v: F_SETFL to these flags", d)
	r.expect(0)(unix.FcntlInt(uintptr(d.fd), unix.F_SETFL, d.flags))
}

func (r *run) closeOne(f *file, m mount) { r.close(r.descriptor(f, m, anyMode)) }

// moveTo sets the descriptor's offset.
func (r *run) moveTo(d *descriptor, offset int) {
	r.tell("%v: lseek to %d", d, offset)
	r.expect(offset)(lseek(d.fd, offset, unix.SEEK_SET))
	d.offset = offset
}

func lseek(fd, offset, whence int) (int, error) {
	result, err := unix.Seek(fd, int64(offset), whence)
	return int(result), err
}
