package random

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// toStoreIn returns a mapping and a span of it, which is up to date and whose pages are dirty in no other view.
// The rest of those pages may still lack what another mount has written.
func (r *run) toStoreIn(f *file, m mount, choose func(*file) span) (*mapping, span) {
	if f.size() < 256 {
		r.resize(r.descriptor(f, m, writable), 256+r.random.IntN(8*pageSize))
	}
	p, s := r.mapping(f, m, readWrite), choose(f)
	r.syncStores(f, s.wholePages(), func(v view) bool { return v != p.view })
	r.catchUp(m)
	if f.kernel(p.view).isStale(s) {
		r.checkMapped(p, s)
	}
	r.reachIf(f.kernel(p.view).isStale(s.wholePages()), storesBesideWrite)
	r.reachIf(f.dir != nil && !slices.Contains([]string{global, m.String()}, f.dir.top().partition), storesFar)
	return p, s
}

func (r *run) spanToStore(f *file) span {
	s := r.someSpan(f, f.size())
	return span{s.from, min(s.to, s.from+3*pageSize)}
}

// slotsInPage returns a function that chooses a span of that length within one page.
func (r *run) slotsInPage(length int) func(*file) span {
	return func(f *file) span {
		from := r.someSpan(f, f.size()-length).from
		from -= max(0, from%pageSize+length-pageSize)
		return span{from, from + length}
	}
}

func (r *run) store(f *file, m mount) { r.storeNoise(r.toStoreIn(f, m, r.spanToStore)) }

func (r *run) storeNoise(p *mapping, s span) {
	data := r.noise(s.length())
	r.tell("%v: store %v", p, s)
	r.storeTo(p, s.from, data)
	p.file.store(p, s.from, data)
}

// storeAndWrite has a mapping and any mount's pwrite change the two halves of a span, in either order.
func (r *run) storeAndWrite(f *file, m mount) {
	half := 1 + r.random.IntN(100)
	p, s := r.toStoreIn(f, m, r.slotsInPage(2*half))
	r.checkMapped(p, s)
	both := []func(){
		func() { r.storeNoise(p, span{s.from, s.from + half}) },
		func() {
			d := r.descriptor(f, r.mountFor(f, 0), overwriting)
			r.claim(f, d.mount, span{s.from + half, s.to})
			r.writeAt(d, s.from+half, r.noise(half))
		},
	}
	first := r.random.IntN(2)
	both[first]()
	r.catchUp(m)
	both[1-first]()
	if r.chance(50) {
		r.msync(p)
	}
}

// storeRacing stores to some bytes of a page again and again, while pwrite changes others. Neither may undo the other.
func (r *run) storeRacing(f *file, m mount) {
	const slot, writes = 8, 12
	p, s := r.toStoreIn(f, m, r.slotsInPage(slot*(1+writes)))
	d := r.descriptor(f, r.mountFor(f, 50), overwriting)
	r.claim(f, d.mount, s)
	data, stored, syncs := r.noise(s.length()), span{s.from, s.from + slot}, r.chance(30)
	r.tell("%v: store %v all the time, with msync: %t", p, stored, syncs)
	var stop atomic.Bool
	var storing sync.WaitGroup
	storing.Go(func() {
		for count := 0; !stop.Load(); count++ {
			r.storeAndLoad(p, stored.from, fmt.Appendf(nil, "%08x", uint32(count)))
			if syncs {
				r.must(unix.Msync(p.memory, unix.MS_SYNC))
			}
		}
		r.storeAndLoad(p, stored.from, data[:slot])
	})
	f.store(p, stored.from, data[:slot])
	for at := slot; at < len(data); at += slot {
		r.writeAt(d, s.from+at, data[at:at+slot])
	}
	stop.Store(true)
	storing.Wait()
	r.catchUp(m)
	r.checkMapped(p, s)
	r.msync(p) // the model does not have the values that other mounts may see until then
}

func (r *run) storeAndLoad(p *mapping, at int, data []byte) {
	r.storeTo(p, at, data)
	got := r.loadFrom(p, span{at, at + len(data)})
	if !bytes.Equal(got, data) {
		r.fail("the store of %q was undone: the mapping has %q", data, got)
	}
}

// storeLocked stores under a lock. Nothing but the lock takes the store to its next holder.
func (r *run) storeLocked(f *file, m mount) {
	p, s := r.toStoreIn(f, m, r.spanToStore)
	first, next := r.descriptor(f, m, writable), r.descriptor(f, r.mountFor(f, 0), readWrite)
	each := r.freeLock(f, first, next)
	r.try(first, each[0])
	r.storeNoise(p, s)
	r.try(first, each[0].unlock())
	r.try(next, each[1])
	r.checkRead(next, s.wholePages())
	r.try(next, each[1].unlock())
}

// writeFromMapping has pwrite take its bytes from a mapping, which may be of other pages of the same file.
func (r *run) writeFromMapping(f *file, m mount) {
	origin := r.someFileOn(m, f)
	p, s := r.toStoreIn(origin, m, r.spanToStore)
	d, at := r.descriptor(f, m, overwriting), r.someSpan(f, maxSize-s.length()).from
	if origin == f && s.wholePages().meets(span{at, at + s.length()}) {
		at = s.apart().from
	}
	target := span{at, at + s.length()}
	r.claim(f, m, target)
	r.tell("%v: pwrite %v, from %v of %v", d, target, s, p)
	r.expect(s.length())(unix.Pwrite(d.fd, p.memory[s.from:s.to], int64(at)))
	f.write(d.view, at, origin.data[s.from:s.to])
	r.updated(m)
}

// readIntoMapping has pread make a store, with bytes that may be of other pages of the same file.
func (r *run) readIntoMapping(f *file, m mount) {
	p, s := r.toStoreIn(f, m, r.spanToStore)
	origin := r.someFileOn(m, f)
	d, source := r.descriptor(origin, m, readable), span{0, s.length()}
	if d.flags&unix.O_DIRECT != 0 || d.openedWith&os.O_APPEND != 0 { // a direct read into a mapping is not safe
		d = r.open(origin, d.view, os.O_RDONLY)
	}
	if origin == f {
		source = s.apart()
	}
	r.settle(origin, m, source)
	r.catchUp(m)
	found := source.overlap(span{0, origin.size()})
	r.tell("%v: pread %v, into %v of %v", d, source, s, p)
	r.expect(found.length())(unix.Pread(d.fd, p.memory[s.from:s.to], int64(source.from)))
	f.store(p, s.from, padded(origin.data, found))
}
