package random

import (
	"golang.org/x/sys/unix"
)

func (r *run) readAt(fd int, s span) []byte {
	buf := make([]byte, s.length())
	n, err := unix.Pread(fd, buf, int64(s.from))
	r.must(err)
	return buf[:n]
}

// toLookAt returns a descriptor for a look.
func (r *run) toLookAt(f *file, m mount, n need) *descriptor {
	r.reachIf(len(filter(f.unsynced, func(st *store) bool { return st.by.mount == m })) > 0, seesUnsynced)
	return r.descriptor(f, m, n)
}

func (r *run) pread(f *file, m mount) {
	r.checkRead(r.toLookAt(f, m, readable), r.spanToCheck(f, maxSize))
}

func (r *run) checkRead(d *descriptor, s span) {
	r.tell("%v: pread %v", d, s)
	r.must(d.file.judgeRead(d.mount, s, r.readAt(d.fd, s)))
}

func (r *run) read(f *file, m mount) {
	d := r.toLookAt(f, m, readable)
	if d.offset < 0 || r.chance(50) {
		r.moveTo(d, r.spanToCheck(f, maxSize).from)
	}
	buf := make([]byte, pageSize+r.someLength())
	s := span{d.offset, d.offset + len(buf)}
	r.tell("%v: read %v", d, s)
	n, err := unix.Read(d.fd, buf)
	r.must(err)
	r.must(f.judgeRead(m, s, buf[:n]))
	d.offset += n
}

func (r *run) fstat(f *file, m mount) { r.checkAttributes(r.toLookAt(f, m, anyMode)) }

func (r *run) checkAttributes(d *descriptor) {
	r.tell("%v: fstat", d)
	var st unix.Stat_t
	r.must(unix.Fstat(d.fd, &st))
	r.must(d.file.judgeAttributes(d.mount, st))
	d.file.kernel(d.view).size = d.file.size()
}

// learnSize comes before the calls that see growth in another view only after an fstat.
func (r *run) learnSize(d *descriptor) {
	if d.file.sizeKnownTo(d.view) < d.file.size() {
		r.checkAttributes(d)
	}
}

// refreshPages comes before sendfile, which takes the kernel's pages as a mapping does.
func (r *run) refreshPages(d *descriptor, s span) {
	if d.file.kernel(d.view).isStale(s) {
		r.checkAttributes(d)
	}
}

func (r *run) seek(f *file, m mount) {
	d, from := r.toLookAt(f, m, anyMode), r.spanToCheck(f, maxSize).from
	if r.chance(25) {
		r.seekEnd(d)
		return
	}
	d.offset = -1
	// Like a program that copies a sparse file, it goes from data to hole to data.
	sought := pick(r, []fill{solid, hole})
	for range 6 {
		whence, name, next := unix.SEEK_DATA, "SEEK_DATA", hole
		if sought == hole {
			whence, name, next = unix.SEEK_HOLE, "SEEK_HOLE", solid
		}
		r.tell("%v: %s from %d", d, name, from)
		got, err := lseek(d.fd, from, whence)
		r.must(f.judgeSeek(m, from, sought, got, err))
		if err != nil {
			return
		}
		from, sought = got, next
	}
}

func (r *run) seekEnd(d *descriptor) {
	r.tell("%v: SEEK_END", d)
	r.expect(d.file.size())(lseek(d.fd, 0, unix.SEEK_END))
	d.offset = d.file.size()
}

// sendOut has sendfile copy from the file to one in memory.
func (r *run) sendOut(f *file, m mount) {
	d, s := r.toLookAt(f, m, readable), r.spanToCheck(f, maxSize)
	r.learnSize(d)
	r.refreshPages(d, s)
	out := r.memoryFile()
	defer unix.Close(out)
	r.tell("%v: sendfile from %v", d, s)
	offset := int64(s.from)
	r.transfer(s.length(), func(left int) (int, error) { return unix.Sendfile(out, d.fd, &offset, left) })
	r.must(f.judgeRead(m, s, r.readAt(out, span{0, maxSize})))
}

// transfer repeats a call that may copy less than it is asked to, until the end of its source.
func (r *run) transfer(length int, call func(left int) (int, error)) (copied int) {
	for copied < length {
		n, err := call(length - copied)
		r.must(err)
		if n == 0 {
			break
		}
		copied += n
	}
	return copied
}

func (r *run) memoryFile() int {
	fd, err := unix.MemfdCreate("scratch", 0)
	r.must(err)
	return fd
}
