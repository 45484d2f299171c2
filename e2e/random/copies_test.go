package random

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// A copying is a copy between two descriptors of a mount, which may be of one file.
type copying struct {
	from, to *descriptor
	source   span // as asked for, so perhaps beyond the end
	at       int
}

// someFileOn returns the given file, or another that the mount can reach.
func (r *run) someFileOn(m mount, f *file) *file {
	return pick(r, filter(r.files, func(other *file) bool { return other == f || slices.Contains(r.mountsOf(other), m) }))
}

func (r *run) someCopying(f *file, m mount) copying {
	origin := r.someFileOn(m, f)
	c := copying{from: r.descriptor(origin, m, readable), to: r.descriptor(f, m, overwriting)}
	c.source = r.spanToCheck(origin, min(origin.size()+pageSize, maxSize))
	c.at = r.someSpan(f, maxSize).from
	c.source.to = min(c.source.to, c.source.from+maxSize-c.at)
	if origin == f { // the spans must not overlap, and the copy must not lengthen its own source
		c.source.to = max(c.source.from, min(c.source.to, f.size(), c.source.from+max(c.at-c.source.from, c.source.from-c.at)))
	}
	r.settle(origin, m, c.source)
	r.claim(f, m, span{c.at, c.at + c.source.length()})
	r.learnSize(c.from)
	return c
}

func (r *run) copied(c copying, count int, keepsHoles bool) {
	origin, target := c.from.file, c.to.file
	s := c.source.overlap(span{0, origin.size()})
	r.expect(s.length())(count, nil)
	if count > 0 {
		written := span{c.at, c.at + count}
		target.put(c.to.view, c.at, origin.data[s.from:s.to], slices.Clone(origin.fills[s.from:s.to]))
		target.blurPast(written)
		if !keepsHoles {
			target.blurHoles(written)
		}
		r.updated(c.to.mount)
	}
}

func (r *run) copyFileRange(f *file, m mount) {
	c := r.someCopying(f, m)
	r.tell("%v: copy_file_range from %v to %d of %v", c.from, c.source, c.at, c.to)
	from, to := int64(c.source.from), int64(c.at)
	count := r.transfer(c.source.length(), func(left int) (int, error) { return unix.CopyFileRange(c.from.fd, &from, c.to.fd, &to, left, 0) })
	// Part of a page that may have stores is copied by its bytes, and so is all under eventual consistency.
	splitsPage := (c.at%pageSize != 0 || (c.at+count)%pageSize != 0) && f.isMappableOn(c.to.mount)
	r.copied(c, count, !splitsPage && c.from.cues != eventual && c.to.cues != eventual)
}

func (r *run) sendfile(f *file, m mount) {
	c := r.someCopying(f, m)
	if c.from.file == f { // the call passes pages by reference, so it may not write to one that it reads
		target := span{c.at, c.at + c.source.length()}
		if c.source.wholePages().meets(target) {
			c.source.to = c.source.from
		}
	}
	r.refreshPages(c.from, c.source)
	r.moveTo(c.to, c.at)
	r.tell("%v: sendfile from %v to %v", c.from, c.source, c.to)
	from := int64(c.source.from)
	count := r.transfer(c.source.length(), func(left int) (int, error) { return unix.Sendfile(c.to.fd, c.from.fd, &from, left) })
	c.to.offset += count
	r.copied(c, count, false)
}

// viewToCopyIn has no eventual consistency, under which nothing is copied by reference.
func (r *run) viewToCopyIn(m mount) view {
	if v := r.someView(m); v.cues != eventual {
		return v
	}
	return view{mount: m}
}

// cp has "globalfs cp" copy the file over another, or to a new name.
func (r *run) cp(f *file, m mount) {
	dir, name, target := r.someOtherName(f)
	r.settle(f, m, span{0, maxSize})
	if target != nil {
		r.claim(target, m, span{0, maxSize})
	}
	r.catchUp(m)
	r.command("cp", r.pathOf(r.viewToCopyIn(m), f.dir, f.name), r.pathOf(r.viewToCopyIn(m), dir, name))
	if target == nil {
		target = r.adopt(m, dir, name)
	}
	target.become(f, m)
	r.updated(m)
	r.file = target
}

// clone has "globalfs cp -r" copy a directory, in place of the last clone. The work goes on in both.
func (r *run) clone(_ *file, m mount) {
	for _, old := range filter(r.dirs, func(d *directory) bool { return d.isClone }) {
		r.removeDirectory(old, m)
	}
	origin := r.wanderer()
	if named := r.named(); len(named) > 0 { // the last clone may have had them all
		origin = pick(r, named).dir
	}
	if r.wanderer().parent == origin {
		origin = r.wanderer()
	}
	files := filter(r.files, func(f *file) bool { return f.dir == origin })
	for _, f := range files {
		r.settle(f, m, span{0, maxSize})
	}
	r.catchUp(m)
	dir := &directory{name: fmt.Sprint("clone", r.number()), partition: global, isClone: true}
	r.command("cp", "-r", r.pathOf(r.viewToCopyIn(m), origin, ""), r.pathOf(view{mount: m}, dir, ""))
	r.dirs = append(r.dirs, dir)
	for _, f := range files {
		r.file = r.adopt(m, dir, f.name)
		r.file.become(f, m)
	}
	r.updated(m)
}

// become makes the file a copy of another.
func (f *file) become(origin *file, m mount) {
	f.resize(view{m, noView}, 0)
	f.put(view{m, noView}, 0, origin.data, origin.fills[:origin.size()])
	f.blurPast(span{0, maxSize})
}
