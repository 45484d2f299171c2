package fuseclient

import (
	"context"
	"sort"
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// directory is an open directory. An offset counts the entries before it, "." and ".." included.
// It keeps one page of them, and for each earlier page the name to list it from again.
type directory struct {
	file *clientcore.File

	mu    sync.Mutex
	ref   clientcore.Ref
	pages []pageStart // the last is that of the entries
	page  []namespace.Entry
	more  bool
}

type pageStart struct {
	offset uint64
	after  string
}

func (fs *fileSystem) OpenDir(interrupt <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, stopSignals)
	file, attr, err := fs.core.OpenFile(c, callerOf(&in.InHeader, false), c.ref)
	if err == nil {
		out.Fh = fs.dirs.add(&directory{file: file, ref: attr.Ref()})
	}
	return c.finishInDir(err)
}

func (fs *fileSystem) ReleaseDir(in *fuse.ReleaseIn) { _ = fs.dirs.remove(in.Fh).file.Close() }

func (fs *fileSystem) FsyncDir(interrupt <-chan struct{}, in *fuse.FsyncIn) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, fatalSignals)
	return c.finish(fs.dirs.get(in.Fh).file.Sync(c))
}

// from returns the entries from an offset to the end of their page.
func (d *directory) from(ctx context.Context, core *clientcore.Client, offset uint64) ([]namespace.Entry, error) {
	if last := len(d.pages) - 1; offset == 0 || last < 0 || offset < d.pages[last].offset {
		start := pageStart{}
		if kept := sort.Search(len(d.pages), func(i int) bool { return d.pages[i].offset > offset }) - 1; kept >= 0 {
			start, d.pages = d.pages[kept], d.pages[:kept]
		}
		if err := d.load(ctx, core, start); err != nil {
			return nil, err
		}
	}
	for {
		start := d.pages[len(d.pages)-1].offset
		end := start + uint64(len(d.page))
		if offset < end || !d.more {
			return d.page[min(offset, end)-start:], nil
		}
		if err := d.load(ctx, core, pageStart{end, d.page[len(d.page)-1].Name}); err != nil {
			return nil, err
		}
	}
}

func (d *directory) load(ctx context.Context, core *clientcore.Client, start pageStart) error {
	listing, err := core.List(ctx, d.ref, start.after)
	if err != nil {
		if len(d.pages) == 0 || d.pages[len(d.pages)-1].offset+uint64(len(d.page)) != start.offset {
			d.pages = nil // the entries are not those of the last page any more
		}
		return err
	}
	d.ref, d.pages, d.page, d.more = listing.Dir.Ref(), append(d.pages, start), listing.Entries, listing.More
	if start.offset == 0 {
		dots := []namespace.Entry{{Name: ".", Ino: d.ref.Ino, Type: syscall.S_IFDIR}, {Name: "..", Ino: listing.Dir.Parent, Type: syscall.S_IFDIR}}
		d.page = append(dots, d.page...)
	}
	return nil
}

func (fs *fileSystem) list(interrupt <-chan struct{}, in *fuse.ReadIn, add func(*call, clientcore.Ref, fuse.DirEntry) bool) fuse.Status {
	c, d := fs.begin(interrupt, &in.InHeader, stopSignals), fs.dirs.get(in.Fh)
	d.mu.Lock()
	defer d.mu.Unlock()
	entries, err := d.from(c, fs.core, in.Offset)
	for i, entry := range entries {
		if !add(c, d.ref, fuse.DirEntry{Name: entry.Name, Ino: uint64(entry.Ino), Mode: uint32(entry.Type), Off: in.Offset + uint64(i) + 1}) {
			break
		}
	}
	return c.finishInDir(err)
}

func (fs *fileSystem) ReadDir(interrupt <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.list(interrupt, in, func(_ *call, _ clientcore.Ref, entry fuse.DirEntry) bool { return out.AddDirEntry(entry) })
}

// ReadDirPlus adds only the attributes that are at hand, so a listing fetches nothing across a boundary.
func (fs *fileSystem) ReadDirPlus(interrupt <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return fs.list(interrupt, in, func(c *call, dir clientcore.Ref, entry fuse.DirEntry) bool {
		details := out.AddDirLookupEntry(entry)
		if details == nil {
			return false
		}
		if attr, cached := fs.core.Cached(dir, entry.Name); cached && uint64(attr.Ino) == entry.Ino {
			c.fillEntry(details, entry.Name, true, attr)
		}
		return true
	})
}
