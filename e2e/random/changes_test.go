package random

import (
	"bytes"
	"os"
	"slices"
	"sync"

	"golang.org/x/sys/unix"
)

// claim comes before a call that changes a span. Its order with another mount's unsynced stores to the same bytes
// would be open, so those are synced. Stores to other bytes of the same pages stay as they are.
func (r *run) claim(f *file, m mount, s span) {
	s = f.reachOf(s)
	r.settle(f, m, s)
	for _, st := range f.dirtyIn(s) {
		r.reachIf(st.by.mount == m, changesDirty)
		r.reachIf(st.by.mount != m, changesDirtyElsewhere)
	}
	r.catchUp(m)
}

func (r *run) pwrite(f *file, m mount) {
	d, s := r.descriptor(f, m, overwriting), r.someSpan(f, maxSize)
	r.claim(f, m, s)
	r.writeAt(d, s.from, r.noise(s.length()))
}

func (r *run) writeAt(d *descriptor, at int, data []byte) {
	r.tell("%v: pwrite %v", d, span{at, at + len(data)})
	r.expect(len(data))(unix.Pwrite(d.fd, data, int64(at)))
	d.file.write(d.view, at, data)
	r.updated(d.mount)
}

func (r *run) write(f *file, m mount) {
	d := r.descriptor(f, m, overwriting)
	if d.offset < 0 || d.offset >= maxSize || r.chance(30) {
		r.moveTo(d, r.someSpan(f, maxSize).from)
	}
	data := r.noise(min(r.someLength(), maxSize-d.offset))
	r.claim(f, m, span{d.offset, d.offset + len(data)})
	r.writeNext(d, data)
}

// writeNext writes at the descriptor's offset, or appends, in one segment or in two.
func (r *run) writeNext(d *descriptor, data []byte) {
	at, next := d.offset, d.offset+len(data)
	if d.flags&os.O_APPEND != 0 {
		at, next = d.file.size(), -1
	}
	if r.chance(25) {
		r.tell("%v: writev %v", d, span{at, at + len(data)})
		r.expect(len(data))(unix.Writev(d.fd, [][]byte{data[:len(data)/2], data[len(data)/2:]}))
	} else {
		r.tell("%v: write %v", d, span{at, at + len(data)})
		r.expect(len(data))(unix.Write(d.fd, data))
	}
	d.file.write(d.view, at, data)
	d.offset, r.spot = next, at
	r.updated(d.mount)
}

// makeRoom shortens a file that can't grow by that much.
func (r *run) makeRoom(f *file, m mount, length int) {
	if f.size()+length > maxSize {
		r.resize(r.descriptor(f, m, writable), r.random.IntN(maxSize-length+1))
	}
}

func (r *run) appendOne(f *file, m mount) {
	data := r.noise(min(r.someLength(), maxSize/4))
	r.makeRoom(f, m, len(data))
	d := r.descriptor(f, m, appending)
	r.claim(f, m, span{f.size(), f.size() + len(data)})
	r.writeNext(d, data)
}

// atTheEnd readies every mount that can reach the file to add to it, that much in all.
func (r *run) atTheEnd(f *file, m mount, length int, get func(mount) *descriptor) (all []*descriptor) {
	r.makeRoom(f, m, length)
	r.syncStores(f, span{f.size(), f.size() + length}, func(view) bool { return true })
	for _, each := range r.mountsOf(f) {
		all = append(all, get(each))
	}
	return all
}

// appendTogether has all mounts append at once. Each record lands whole, and a mount's records land in order.
func (r *run) appendTogether(f *file, m mount) {
	const each = 3
	length := 16 + r.random.IntN(pageSize)
	writers := r.atTheEnd(f, m, mounts*each*length, func(m mount) *descriptor {
		d := r.descriptor(f, m, appending)
		if d.openedWith&os.O_APPEND == 0 {
			d = r.open(f, d.view, d.flags)
		}
		return d
	})
	records := make([][][]byte, len(writers))
	for i, d := range writers {
		records[i] = slices.Collect(slices.Chunk(r.noise(each*length), length))
		r.tell("%v: append %d records of %d bytes, beside the others", d, each, length)
	}
	var group sync.WaitGroup
	for i, d := range writers {
		group.Go(func() {
			for _, record := range records[i] {
				r.expect(length)(unix.Write(d.fd, record))
			}
		})
		d.offset = -1
		r.updated(d.mount)
	}
	group.Wait()

	// The model learns the order from one reader, and has no versions for what the mounts saw meanwhile.
	added := span{f.size(), f.size() + len(writers)*each*length}
	f.blurNext(added)
	reader := r.descriptor(f, writers[0].mount, readable)
	r.tell("%v: pread %v", reader, added)
	got := r.readAt(reader.fd, added)
	for at := 0; at < added.length(); at += length {
		next := slices.IndexFunc(records, func(left [][]byte) bool { return len(left) > 0 && bytes.HasPrefix(got[min(at, len(got)):], left[0]) })
		if next < 0 {
			r.fail("it has %d bytes, and no mount's next record at %d", len(got), added.from+at)
		}
		records[next] = records[next][1:]
	}
	f.write(view{reader.mount, noView}, added.from, got)
	for _, k := range f.kernels {
		k.outdate(added)
	}
	r.spot = added.from
}

func (r *run) truncate(f *file, m mount) {
	s := r.someSpan(f, maxSize)
	size := pick(r, []int{s.from, s.to})
	if f.dir == nil || r.chance(70) {
		r.resize(r.descriptor(f, m, writable), size)
		return
	}
	v := r.someView(m)
	r.claim(f, m, span{size, max(size, f.size())})
	r.tell("%v: truncate %v to %d, by its name under %q", m, f, size, v.cues)
	r.must(unix.Truncate(r.pathOf(v, f.dir, f.name), int64(size)))
	f.resize(v, size)
	r.updated(m)
}

func (r *run) resize(d *descriptor, size int) {
	r.claim(d.file, d.mount, span{size, max(size, d.file.size())})
	r.tell("%v: ftruncate to %d", d, size)
	r.must(unix.Ftruncate(d.fd, int64(size)))
	d.file.resize(d.view, size)
	r.updated(d.mount)
}

func (r *run) fallocate(f *file, m mount) {
	const keep, punch, zero = unix.FALLOC_FL_KEEP_SIZE, unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE
	names := map[uint32]string{0: "0", keep: "KEEP_SIZE", punch | keep: "PUNCH_HOLE", zero: "ZERO_RANGE", zero | keep: "ZERO_RANGE|KEEP_SIZE"}
	d, s := r.descriptor(f, m, writable), r.someSpan(f, maxSize)
	mode := pick(r, []uint32{0, keep, punch | keep, punch | keep, punch | keep, zero, zero | keep})
	r.claim(f, m, s)
	r.tell("%v: fallocate %v in mode %s", d, s, names[mode])
	r.must(unix.Fallocate(d.fd, mode, int64(s.from), int64(s.length())))
	if mode&keep != 0 {
		s = s.overlap(span{0, f.size()})
	}
	if mode&(punch|zero) != 0 && s.length() > 0 {
		f.punch(d.view, s)
	} else if mode == 0 && s.to > f.size() {
		f.resize(d.view, s.to)
	}
	r.updated(m)
}

func (r *run) fsync(f *file, m mount) { r.sync(r.descriptor(f, m, anyMode)) }

func (r *run) sync(d *descriptor) {
	r.tell("%v: fsync", d)
	r.must(unix.Fsync(d.fd))
	d.file.syncMount(d.mount)
	r.updated(d.mount)
}
