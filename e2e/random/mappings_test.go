package random

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// mapping is a shared mapping of all that a file can grow to.
//
// The kernel makes its loads and stores, by copying to and from a file in memory. They fault as a program's own do.
// But a thread that waits for a page is then in a system call, where it holds up no garbage collection, and
// SIGBUS becomes EFAULT.
type mapping struct {
	*descriptor
	number   int
	memory   []byte
	writable bool
	scratch  int
}

func (p *mapping) String() string { return fmt.Sprintf("%v map%d", p.descriptor, p.number) }

func (r *run) loadFrom(p *mapping, s span) []byte {
	r.noFault(s)(unix.Pwrite(p.scratch, p.memory[s.from:s.to], 0))
	return r.readAt(p.scratch, span{0, s.length()})
}

func (r *run) storeTo(p *mapping, at int, data []byte) {
	s := span{at, at + len(data)}
	r.expect(len(data))(unix.Pwrite(p.scratch, data, 0))
	r.noFault(s)(unix.Pread(p.scratch, p.memory[s.from:s.to], 0))
}

func (r *run) noFault(s span) func(int, error) {
	return func(count int, err error) {
		if count != s.length() {
			r.fail("SIGBUS at %d (%v)", s.from+max(count, 0), err)
		}
	}
}

// mapping returns one that reaches the end of the file, mostly an old one, on a mount that has caught up.
func (r *run) mapping(f *file, m mount, n need) *mapping {
	fit := filter(r.mappings, func(p *mapping) bool {
		return p.file == f && p.mount == m && (p.writable || !n.write) && (!p.closed || f.sizeKnownTo(p.view) == f.size())
	})
	if len(fit) == 0 || r.chance(10) {
		fit = []*mapping{r.mmap(r.descriptor(f, m, n))}
	}
	p := pick(r, fit)
	r.catchUp(m)
	r.learnSize(p.descriptor)
	return p
}

func (r *run) mmap(d *descriptor) *mapping {
	p := &mapping{descriptor: d, number: r.number(), writable: writable.allows(d.flags), scratch: r.memoryFile()}
	protection := unix.PROT_READ
	if p.writable {
		protection |= unix.PROT_WRITE
	}
	r.tell("%v: mmap", p)
	memory, err := unix.Mmap(d.fd, 0, maxSize, protection, unix.MAP_SHARED)
	r.must(err)
	p.memory, r.mappings = memory, append(r.mappings, p)
	return p
}

func (r *run) load(f *file, m mount) {
	if f.size() == 0 {
		r.fstat(f, m)
		return
	}
	r.checkMapped(r.mapping(f, m, readable), r.spanToCheck(f, f.size()))
}

// checkMapped checks whole pages: at once, but for the bytes that follow a change from elsewhere.
func (r *run) checkMapped(p *mapping, s span) {
	r.tell("%v: load %v", p, s.wholePages())
	f, kernel := p.file, p.file.kernel(p.view)
	for _, page := range s.pages() {
		whole := span{page, page + pageSize}
		r.soon(func() error {
			got := r.loadFrom(p, whole)
			r.must(f.judgeFreshLoad(p.view, page, got))
			return f.judgeLoad(p.view, page, got)
		})
		r.reachIf(kernel.isStale(whole), followsOthers)
		kernel.refresh(whole)
	}
}

// syncStores syncs the stores that some views have made to a span.
func (r *run) syncStores(f *file, s span, of func(view) bool) {
	for _, st := range slices.Clone(f.unsynced) {
		if st.meets(s) && of(st.by.view) && slices.Contains(f.unsynced, st) {
			r.msync(st.by)
		}
	}
}

// settle comes before a call whose result would else depend on when another mount writes its pages back.
func (r *run) settle(f *file, m mount, s span) {
	r.syncStores(f, s, func(v view) bool { return v.mount != m })
}

func (r *run) msync(p *mapping) {
	r.catchUp(p.mount)
	r.tell("%v: msync", p)
	r.must(unix.Msync(p.memory, unix.MS_SYNC))
	p.file.sync(func(st *store) bool { return st.by.view == p.view })
	r.updated(p.mount)
}

func (r *run) munmap(p *mapping) {
	r.catchUp(p.mount)
	r.tell("%v: munmap", p)
	r.must(unix.Munmap(p.memory))
	r.must(unix.Close(p.scratch))
	r.mappings = remove(r.mappings, p)
	p.file.sync(func(st *store) bool { return st.by == p })
	r.updated(p.mount)
	if !r.isInUse(p.descriptor) {
		r.awaitReleased(p.file, p.file.locks.end(owner{p.mount, p.descriptor}))
	}
}

// dirtyMapping returns one that has an unsynced store.
func (r *run) dirtyMapping(f *file, m mount) *mapping {
	if len(f.unsynced) == 0 {
		r.store(f, m)
	}
	st := pick(r, f.unsynced)
	r.spot = st.from
	return st.by
}

func (r *run) msyncOne(f *file, m mount)  { r.msync(r.dirtyMapping(f, m)) }
func (r *run) munmapOne(f *file, m mount) { r.munmap(r.dirtyMapping(f, m)) }
