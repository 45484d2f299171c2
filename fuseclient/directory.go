package fuseclient

import (
	"context"
	"sort"
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// An open directory keeps this many of the pages that it has listed. Seeking to one of those finds the
// very entry that was there. An older one is listed again, and its entries may have shifted.
const keptPages = 64

// directory is an open directory. An offset counts the entries before it, "." and ".." included.
type directory struct {
	file *clientcore.File

	mu    sync.Mutex
	ref   clientcore.Ref
	pages []page
}

type page struct {
	offset  uint64
	after   string            // the name that it is listed from
	entries []namespace.Entry // nil if they are not kept
	last    string            // the name that the next is listed from
	more    bool
}

func (fs *fileSystem) OpenDir(interrupt <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	c := fs.begin(interrupt, &in.InHeader, stopSignals)
	file, attr, err := fs.core.OpenFile(c, callerOf(&in.InHeader, false), c.ref)
	if err == nil {
		if err = c.checkSquashed(&in.InHeader, attr, in.Flags); err != nil {
			_ = file.Close()
		}
	}
	if err == nil {
		file.FetchWhole(c, attr)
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
	if offset == 0 || d.pages == nil {
		d.pages = []page{{}}
	}
	for i := sort.Search(len(d.pages), func(i int) bool { return d.pages[i].offset > offset }) - 1; ; i++ {
		if d.pages[i].entries == nil {
			if err := d.load(ctx, core, i); err != nil {
				return nil, err
			}
		}
		p := d.pages[i]
		end := p.offset + uint64(len(p.entries))
		if offset < end || !p.more {
			return p.entries[min(offset, end)-p.offset:], nil
		}
		d.pages = append(d.pages, page{offset: end, after: p.last})
	}
}

// load lists a page, which becomes the last.
func (d *directory) load(ctx context.Context, core *clientcore.Client, i int) error {
	listing, err := core.List(ctx, d.ref, d.pages[i].after)
	if err != nil {
		return err
	}
	d.ref, d.pages = listing.Dir.Ref(), d.pages[:i+1]
	entries := make([]namespace.Entry, 0, 2+len(listing.Entries))
	if i == 0 {
		entries = append(entries, namespace.Entry{Name: ".", Ino: d.ref.Ino, Type: syscall.S_IFDIR}, namespace.Entry{Name: "..", Ino: listing.Dir.Parent, Type: syscall.S_IFDIR})
	}
	for _, entry := range listing.Entries {
		if d.pages[i].last = entry.Name; core.NoCues() || !cue.Is(entry.Name) {
			entries = append(entries, entry)
		}
	}
	d.pages[i].entries, d.pages[i].more = entries, listing.More
	if i >= keptPages {
		d.pages[i-keptPages].entries = nil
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
