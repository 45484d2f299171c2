package random

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

var (
	partitions = append([]string{global}, regions[:]...)
	fileNames  = []string{"a", "b", "c"}
)

// directory is the model of one. The root has one that starts in each partition, and the last clone.
// One more wanders between the former.
type directory struct {
	parent    *directory // nil in the root
	name      string
	partition string // in the root
	isClone   bool
}

func (d *directory) top() *directory {
	if d.parent != nil {
		return d.parent
	}
	return d
}

func (d *directory) path() string {
	if d.parent != nil {
		return d.parent.name + "/" + d.name
	}
	return d.name
}

func (r *run) wanderer() *directory { return r.dirs[len(partitions)] }

func (r *run) pathOf(v view, dir *directory, name string) string {
	return filepath.Join(r.cluster.Mountpoint(v.mount.String()), v.cues, dir.path(), name)
}

func (r *run) makeDirectories() {
	mkdir := func(dir *directory) {
		r.tell("%v: mkdir %s", r.mount, dir.path())
		r.must(unix.Mkdir(r.pathOf(view{mount: r.mount}, dir, ""), 0o755))
		r.dirs = append(r.dirs, dir)
	}
	for i, partition := range partitions {
		dir := &directory{name: fmt.Sprint("dir", i), partition: partition}
		mkdir(dir)
		if partition != global {
			r.command("place", r.pathOf(view{mount: r.mount}, dir, ""), partition)
		}
	}
	mkdir(&directory{parent: r.dirs[0], name: "wanderer"})
	r.updated(r.mount)
}

func (r *run) named() []*file { return filter(r.files, func(f *file) bool { return f.dir != nil }) }

// fileAt returns the file that has a name, or nil.
func (r *run) fileAt(dir *directory, name string) *file {
	at := slices.IndexFunc(r.files, func(f *file) bool { return f.dir == dir && f.name == name })
	if at < 0 {
		return nil
	}
	return r.files[at]
}

// someOtherName returns a name for the file other than its own, and the file that has it, if one does.
// With a file of another partition in it, the wanderer could not be renamed.
func (r *run) someOtherName(f *file) (*directory, string, *file) {
	for {
		dir, name := pick(r, r.dirs), pick(r, fileNames)
		if taken := r.fileAt(dir, name); taken != f && (!f.sited || dir != r.wanderer()) {
			return dir, name, taken
		}
	}
}

func (r *run) createOne(_ *file, m mount) {
	dir, name := pick(r, r.dirs), pick(r, fileNames)
	for r.fileAt(dir, name) != nil {
		dir, name = pick(r, r.dirs), pick(r, fileNames)
	}
	r.create(r.someView(m), dir, name)
}

// createAtSite makes a file in a region's partition, with a name in a global directory.
func (r *run) createAtSite(_ *file, m mount) {
	r.awaitSlot(placing)
	dir, name := pick(r, r.dirs[:len(partitions)]), pick(r, fileNames)
	if dir.partition != global {
		r.command(r.placement(m, dir, global).Args...)
	}
	if taken := r.fileAt(dir, name); taken != nil {
		r.unlink(taken, m)
	}
	r.create(view{m, ".Site=" + pick(r, regions[:])}, dir, name)
	r.file.sited = true
}

func (r *run) create(v view, dir *directory, name string) {
	f := newFile(r.number(), dir, name)
	r.tell("%v: create %v as %s/%s", v.mount, f, dir.path(), name)
	d := r.open(f, v, r.someFlags(overwriting)|os.O_CREATE|os.O_EXCL)
	var st unix.Stat_t
	r.must(unix.Fstat(d.fd, &st))
	f.ino, r.files, r.file = st.Ino, append(r.files, f), f
	r.writeAt(d, 0, r.noise(r.someLength()))
}

// adopt adds a file that a command has made to the model.
func (r *run) adopt(m mount, dir *directory, name string) *file {
	f := newFile(r.number(), dir, name)
	r.tell("%v: stat %s/%s, which is %v", m, dir.path(), name, f)
	var st unix.Stat_t
	r.must(unix.Stat(r.pathOf(view{mount: m}, dir, name), &st))
	f.ino, r.files = st.Ino, append(r.files, f)
	return f
}

func (r *run) unlink(f *file, m mount) {
	v, dir := r.someView(m), f.dir
	r.catchUp(m)
	r.tell("%v: unlink %v under %q", m, f, v.cues)
	r.must(unix.Unlink(r.pathOf(v, dir, f.name)))
	f.dir = nil
	r.updated(m)
	r.checkGone(dir, f.name)
}

func (r *run) rename(f *file, m mount) {
	dir, name, replaced := r.someOtherName(f)
	from, to, oldDir, oldName := r.someView(m), r.someView(m), f.dir, f.name
	r.catchUp(m)
	r.tell("%v: rename %v under %q to %s/%s in %s under %q", m, f, from.cues, dir.path(), name, dir.top().partition, to.cues)
	r.must(unix.Rename(r.pathOf(from, oldDir, oldName), r.pathOf(to, dir, name)))
	if replaced != nil {
		replaced.dir = nil
	}
	if dir.top().partition != oldDir.top().partition {
		f.moves++
	}
	f.dir, f.name = dir, name
	r.updated(m)
	r.checkGone(oldDir, oldName)
}

func (r *run) renameDirectory(_ *file, m mount) {
	dir, before := r.wanderer(), *r.wanderer()
	r.catchUp(m)
	dir.parent = pick(r, remove(r.dirs[:len(partitions)], dir.parent))
	// Within a rename, Linux can't learn that another mount has moved the directory (docs/posix.md).
	r.tell("%v: stat %s", m, before.path())
	r.must(unix.Stat(r.pathOf(view{mount: m}, &before, ""), new(unix.Stat_t)))
	r.tell("%v: rename %s to %s in %s", m, before.path(), dir.path(), dir.parent.partition)
	r.must(unix.Rename(r.pathOf(view{mount: m}, &before, ""), r.pathOf(view{mount: m}, dir, "")))
	for _, f := range r.files {
		if f.dir == dir && dir.parent.partition != before.parent.partition {
			f.moves++
		}
	}
	r.updated(m)
	r.checkGone(before.parent, dir.name)
}

func (r *run) removeDirectory(dir *directory, m mount) {
	r.awaitSlot(placing)
	for _, f := range filter(r.files, func(f *file) bool { return f.dir == dir }) {
		r.unlink(f, m)
	}
	r.catchUp(m)
	r.tell("%v: rmdir %s", m, dir.path())
	r.must(unix.Rmdir(r.pathOf(view{mount: m}, dir, "")))
	r.dirs = remove(r.dirs, dir)
	r.updated(m)
}

func (r *run) someRunningMount() mount {
	return pick(r, filter([]mount{0, 1, 2}, func(m mount) bool { return !r.isPaused(m) }))
}

func (r *run) checkGone(dir *directory, name string) {
	v := r.someView(r.someRunningMount())
	r.catchUp(v.mount)
	r.tell("%v: stat %s/%s under %q", v.mount, dir.path(), name, v.cues)
	if _, err := os.Lstat(r.pathOf(v, dir, name)); !errors.Is(err, unix.ENOENT) {
		r.fail("got %v, want ENOENT", err)
	}
}

// list checks the names in the file's directory, and the attributes of its files.
func (r *run) list(f *file, m mount) {
	v := r.someView(m)
	r.catchUp(m)
	r.tell("%v: list %s under %q", m, f.dir.path(), v.cues)
	entries, err := os.ReadDir(r.pathOf(v, f.dir, ""))
	r.must(err)
	var got, want []string
	for _, entry := range entries {
		got = append(got, entry.Name())
	}
	if r.wanderer().parent == f.dir {
		want = append(want, r.wanderer().name)
	}
	for _, each := range filter(r.files, func(other *file) bool { return other.dir == f.dir }) {
		want = append(want, each.name)
		r.tell("%v: stat %v", m, each)
		var st unix.Stat_t
		r.must(unix.Stat(r.pathOf(v, each.dir, each.name), &st))
		r.must(each.judgeAttributes(m, st))
	}
	slices.Sort(want)
	if !slices.Equal(got, want) {
		r.fail("the directory has %q, want %q", got, want)
	}
}
