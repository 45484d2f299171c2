package clientcore

import (
	"context"
	"fmt"
	"log/slog"
	"path"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

var superuser = &namespace.Caller{}

// side is a client that works by paths below one directory. With a cache directory it uses .EventualConsistency.
type side struct {
	*Client
	t       *testing.T
	ctx     context.Context
	caller  *namespace.Caller
	options Options
	top     string
	loses   bool // the test has made it lose an update
}

func (s *side) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func newSide(t *testing.T, cluster *testcluster.Cluster, top string, journaled bool) *side {
	s := &side{t: t, ctx: t.Context(), caller: superuser, top: top}
	var err error
	s.options, err = LoadOptions(cluster.Dir.ClusterFile(), "", "us-west", slog.New(slog.NewTextHandler(t.Output(), nil)))
	s.must(err)
	if s.options.NoCache = journaled; journaled {
		s.options.CacheDir, s.ctx = t.TempDir(), cue.With(s.ctx, cue.Set{Eventual: true, MaxTime: testcluster.Patience})
	}
	s.start(false)
	t.Cleanup(func() { s.must(s.Close()) })
	return s
}

// start leaves merging to the test.
func (s *side) start(cut bool) {
	var err error
	s.Client, err = newClient(s.t.Context(), s.options)
	s.must(err)
	s.setCut(true)
	s.must(s.join(s.t.Context()))
	s.eventual().stopMerger()
	s.eventual().merger.Wait()
	s.eventual().finishing.Do(func() {})
	s.setCut(cut)
}

func (s *side) restart(cut bool) {
	s.must(s.Close())
	s.start(cut)
}

// setCut makes the client believe that the region's own partition is silent, or that it is back.
func (s *side) setCut(cut bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.home.contact.stalled, s.home.contact.silent = cut, cut
}

// mergeAll merges all that can be. Crash says for each wave whether the client ends before the journal has its outcome.
func (s *side) mergeAll(crash func() bool) {
	s.setCut(false)
	for {
		steps, err := s.eventual().nextWave()
		if s.must(err); len(steps) == 0 {
			return
		}
		if merges := s.eventual().runWave(s.t.Context(), steps); crash != nil && crash() {
			s.restart(false)
		} else {
			s.must(s.eventual().finishWave(merges))
		}
	}
}

func (s *side) resolve(name string) (attr Attr, err error) {
	attr = Attr{Inode: &namespace.Inode{Ino: namespace.Root}}
	for step := range strings.SplitSeq(path.Join(s.top, name), "/") {
		if _, attr, err = s.Lookup(s.ctx, attr.Ref(), step); err != nil {
			return Attr{}, err
		}
	}
	return attr, nil
}

// in runs a call on the directory that has a path's last name.
func (s *side) in(name string, call func(dir Ref, name string) error) error {
	dir, err := s.resolve(path.Dir(name))
	if err != nil {
		return err
	} else if !namespace.IsDir(dir.Inode) {
		return syscall.ENOTDIR
	}
	return call(dir.Ref(), path.Base(name))
}

func (s *side) make(name string, inode NewInode) error {
	return s.in(name, func(dir Ref, name string) error {
		_, err := s.Create(s.ctx, s.caller, dir, name, inode)
		return err
	})
}

func (s *side) remove(name string, directory bool) error {
	return s.in(name, func(dir Ref, name string) error { return s.Remove(s.ctx, s.caller, dir, name, directory) })
}

func (s *side) rename(from, to string, exchange bool) error {
	return s.in(from, func(fromDir Ref, from string) error {
		return s.in(to, func(toDir Ref, to string) error {
			return s.Rename(s.ctx, s.caller, Renaming{FromDir: fromDir, FromName: from, ToDir: toDir, ToName: to, Exchange: exchange})
		})
	})
}

func (s *side) open(name string) (*File, error) {
	attr, err := s.resolve(name)
	if err != nil {
		return nil, err
	} else if !namespace.IsRegular(attr.Inode) {
		return nil, syscall.EISDIR
	}
	f, _, err := s.OpenFile(s.ctx, s.caller, attr.Ref())
	return f, err
}

func (s *side) with(name string, use func(*File) (Attr, error)) error {
	f, err := s.open(name)
	if err == nil {
		_, err = use(f)
		s.must(f.Close())
	}
	return err
}

// write makes the file if it is missing. A negative offset is its end.
func (s *side) write(name, text string, offset int64) error {
	if _, err := s.resolve(name); err != nil {
		if err := s.make(name, NewInode{Mode: syscall.S_IFREG | 0o644}); err != nil {
			return err
		}
	}
	return s.with(name, func(f *File) (Attr, error) { return f.Write(s.ctx, []byte(text), max(offset, 0), offset < 0) })
}

func (s *side) read(f *File) string {
	s.t.Helper()
	buf := make([]byte, 4096)
	n, _, err := f.ReadAt(s.ctx, buf, 0, AnyVersion)
	s.must(err)
	return string(buf[:n])
}

// found is what a path leads to.
type found struct {
	Attr
	content string
}

func (f found) String() string {
	if namespace.IsDir(f.Inode) {
		return fmt.Sprintf("%o", f.Mode)
	}
	return fmt.Sprintf("%o %d %q", f.Mode, f.Nlink, f.content)
}

// tree reads all that is below the top.
func (s *side) tree() map[string]found {
	s.t.Helper()
	tree := map[string]found{}
	var visit func(name string, attr Attr)
	visit = func(name string, attr Attr) {
		tree[name] = found{attr, namespace.ExtraOf(attr.Inode).Target}
		if namespace.IsRegular(attr.Inode) {
			f, _, err := s.OpenFile(s.ctx, superuser, attr.Ref())
			s.must(err)
			tree[name] = found{attr, s.read(f)}
			s.must(f.Close())
		} else if namespace.IsDir(attr.Inode) {
			page, err := s.List(s.ctx, attr.Ref(), "")
			s.must(err)
			for _, entry := range page.Entries {
				_, child, err := s.Lookup(s.ctx, attr.Ref(), entry.Name)
				s.must(err)
				visit(path.Join(name, entry.Name), child)
			}
		}
	}
	top, err := s.resolve("")
	s.must(err)
	visit("", top)
	delete(tree, "")
	return tree
}
