package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
	"globalfs/metareplica/namespace"
)

// stage has two clients in different regions, and a directory in each partition.
type stage struct {
	*testing.T
	cluster           *testcluster.Cluster
	own, other        *client.Client
	global, near, far string
}

func newStage(t *testing.T) *stage {
	c := testcluster.Shared(t, "--regions", "2", "--nodes", "1", "--wan=false")
	s := &stage{T: t, cluster: c, global: c.NewDir("global"), near: c.NewDir("us-west"), far: c.NewDir("us-east")}
	s.own, s.other = s.connect(client.Options{Region: "us-west"}), s.connect(client.Options{Region: "us-east", NoDelegations: true})
	return s
}

func (s *stage) connect(o client.Options) *client.Client {
	o.ClusterFile = s.cluster.Dir.ClusterFile()
	files, err := client.Connect(s.Context(), o)
	must(s.T, err)
	s.Cleanup(func() { must(s.T, files.Close()) })
	return files
}

func (s *stage) put(path, text string) {
	s.Helper()
	must(s.T, s.other.WriteFile(s.Context(), path, []byte(text), 0o644))
}

func (s *stage) has(path, want string) {
	s.Helper()
	for _, reader := range []*client.Client{s.own, s.other} {
		if got, err := reader.ReadFile(s.Context(), path); err != nil || string(got) != want {
			s.Errorf("%s has %.40q, %v; want %.40q", path, got, err, want)
		}
	}
}

func (s *stage) lacks(path string) {
	s.Helper()
	if _, err := s.other.Lstat(s.Context(), path); !errors.Is(err, fs.ErrNotExist) {
		s.Errorf("looking for %s gave %v", path, err)
	}
}

func txReads(tx *client.Tx, path, want string) error {
	got, err := tx.ReadFile(path)
	if err == nil && string(got) != want {
		err = fmt.Errorf("%s has %.40q inside the transaction; want %.40q", path, got, want)
	}
	return err
}

func fails(err, want error) error {
	if errors.Is(err, want) {
		return nil
	}
	return fmt.Errorf("got %w; want %w", err, want)
}

func TestTransactionReadsItsOwnWritesAndCommitsThemAll(t *testing.T) {
	s := newStage(t)
	when := time.Unix(1234, 5)
	for _, dirs := range [][2]string{{s.near, s.near}, {s.far, s.far}, {s.global, s.global}, {s.near, s.far}, {s.global, s.far}} {
		a, b := dirs[0]+"/a", dirs[1]+"/b"
		s.put(dirs[0]+"/old", "0123456789")
		must(t, s.own.Transact(t.Context(), func(tx *client.Tx) error {
			if err := errors.Join(
				tx.Mkdir(a, 0o755), tx.Mkdir(b, 0o750), fails(tx.Mkdir(a, 0o755), fs.ErrExist),
				tx.WriteFile(a+"/new", []byte("abc"), 0o444), tx.Rename(dirs[0]+"/old", a+"/moved"), tx.Symlink("moved", a+"/link"), tx.Link(a+"/new", a+"/again"),
				tx.Concat(b+"/joined", []string{a + "/link", a + "/again"}, 0o600), tx.Copy(b+"/joined", a+"/copy"), tx.Truncate(a+"/copy", 12),
				tx.Remove(a+"/new"), fails(tx.Remove(a), syscall.ENOTEMPTY), fails(tx.Copy(a+"/copy", a+"/copy"), syscall.EINVAL), tx.Chtimes(a+"/again", when, when),
				txReads(tx, b+"/joined", "0123456789abc"), fails(txReads(tx, dirs[0]+"/old", ""), fs.ErrNotExist),
			); err != nil {
				return err
			}
			f, err := tx.OpenFile(b+"/joined", os.O_RDWR, 0)
			if err != nil {
				return err
			}
			piece, err := f.Yank(9, 3)
			if err := errors.Join(err, f.Paste(0, piece), f.Punch(3, 2), f.Append(piece, piece.Section(1, 1)), f.Paste(18, piece)); err != nil {
				return err
			}
			entries, err := tx.ReadDir(a)
			if err != nil || len(entries) != 4 || entries[2].Type() != fs.ModeSymlink {
				return fmt.Errorf("listed %v: %w", entries, err)
			}
			if info, err := entries[0].Info(); err != nil || info.Mode() != 0o444 || !info.ModTime().Equal(when) {
				return fmt.Errorf("found %v: %w", info, err)
			}
			s.lacks(a)
			return iotest.TestReader(f, []byte("9ab\x00\x0056789abc9aba\x009ab"))
		}))
		s.has(b+"/joined", "9ab\x00\x0056789abc9aba\x009ab")
		s.has(a+"/copy", "0123456789ab")
		s.has(a+"/link", "0123456789")
		s.lacks(a + "/new")
		s.lacks(dirs[0] + "/old")
		must(t, s.other.Transact(t.Context(), func(tx *client.Tx) (err error) {
			for _, path := range []string{a + "/again", a + "/copy", a + "/link", a + "/moved", a, b + "/joined", b} {
				err = errors.Join(err, tx.Remove(path))
			}
			return err
		}))
	}
}

func TestFailedTransactionChangesNothing(t *testing.T) {
	s, refusal := newStage(t), errors.New("refused")
	s.put(s.near+"/f", "before")
	var kept *client.Tx
	must(t, fails(s.own.Transact(t.Context(), func(tx *client.Tx) error {
		kept = tx
		must(t, errors.Join(tx.WriteFile(s.near+"/f", []byte("after"), 0), tx.Mkdir(s.far+"/d", 0o755), tx.Rename(s.near+"/f", s.far+"/d/f"),
			fails(tx.Rename(s.far+"/d", s.near+"/d"), syscall.EXDEV)))
		return refusal
	}), refusal))
	must(t, fails(kept.Mkdir(s.near+"/late", 0o755), fs.ErrClosed))

	ctx, cancel := context.WithCancel(t.Context())
	err := s.own.Transact(ctx, func(tx *client.Tx) error {
		defer cancel()
		return tx.Remove(s.near + "/f")
	})
	if !errors.Is(err, context.Canceled) || errors.Is(err, client.ErrInDoubt) {
		t.Errorf("a cancelled transaction gave %v", err)
	}

	// The function ignores the error, which must fail the transaction anyway.
	must(t, fails(s.own.Transact(t.Context(), func(tx *client.Tx) error {
		for i := 0; tx.Symlink(strings.Repeat("x", 4000), fmt.Sprint(s.near, "/", i)) == nil; i++ {
			if i > 2100 {
				return errors.New("there is no limit")
			}
		}
		return nil
	}), client.ErrTooLarge))
	s.has(s.near+"/f", "before")
	s.lacks(s.far + "/d")
	s.lacks(s.near + "/0")
}

func writeAt(ctx context.Context, files *client.Client, path, text string, offset int64) error {
	f, err := files.OpenFile(ctx, path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt([]byte(text), offset)
	return errors.Join(err, f.Close())
}

func TestFunctionRunsAgainOnlyIfWhatItSawHasChanged(t *testing.T) {
	s, ctx := newStage(t), t.Context()
	readStart := func(f *client.TxFile, _ *client.Tx, _ string) error {
		_, err := io.CopyN(io.Discard, f, 4)
		return err
	}
	list := func(_ *client.TxFile, tx *client.Tx, dir string) error {
		_, err := tx.ReadDir(dir)
		return err
	}
	overwrite := func(offset int64) func(string) error {
		return func(dir string) error { return writeAt(ctx, s.other, dir+"/f", "xx", offset) }
	}
	add := func(dir string) error { return s.other.Mkdir(ctx, dir+"/new", 0o755) }
	replace := func(text string) func(string) error {
		return func(dir string) error {
			return errors.Join(s.other.WriteFile(ctx, dir+"/g", []byte(text), 0o644), s.other.Rename(ctx, dir+"/g", dir+"/f"))
		}
	}
	for name, c := range map[string]struct {
		look      func(*client.TxFile, *client.Tx, string) error
		meanwhile func(dir string) error
		runs      int
		want      string
	}{
		"its bytes":                      {readStart, overwrite(3), 2, "012xx567!"},
		"other bytes":                    {readStart, overwrite(4), 1, "0123xx67!"},
		"the end, unseen":                {readStart, overwrite(8), 1, "01234567xx!"},
		"another name":                   {readStart, add, 1, "01234567!"},
		"another file of the same bytes": {readStart, replace("0123 and more"), 1, "0123 and more!"},
		"another file":                   {readStart, replace("other"), 2, "other!"},
		"a listing":                      {list, add, 2, "01234567!"},
		"bytes of a listed file":         {list, overwrite(0), 1, "xx234567!"},
		"a name that was absent": {func(_ *client.TxFile, tx *client.Tx, dir string) error {
			_, _ = tx.Open(dir + "/new") // the function goes on either way
			return nil
		}, add, 2, "01234567!"},
		"the end, read up to": {func(f *client.TxFile, _ *client.Tx, _ string) error {
			_, err := io.ReadAll(f)
			return err
		}, overwrite(8), 2, "01234567xx!"},
		"the source of a copy": {func(_ *client.TxFile, tx *client.Tx, dir string) error {
			return errors.Join(tx.Copy(dir+"/f", dir+"/g"), tx.Copy(dir+"/g", dir+"/f"))
		}, overwrite(8), 1, "01234567xx!"},
		"the end, seen": {func(f *client.TxFile, _ *client.Tx, _ string) error {
			_, err := f.Seek(0, io.SeekEnd)
			return err
		}, overwrite(8), 2, "01234567xx!"},
		"a failure": {func(_ *client.TxFile, tx *client.Tx, dir string) error {
			_, err := tx.Stat(dir + "/new") // which ends the first run, with an error that no longer holds
			return err
		}, add, 2, "01234567!"},
	} {
		for i, homes := range [][2]string{{s.near, s.near}, {s.global, s.near}, {s.far, s.near}} {
			dir, runs := fmt.Sprint(homes[0], "/", name, i), 0
			must(t, s.other.Mkdir(ctx, dir, 0o755))
			s.put(dir+"/f", "01234567")
			must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
				f, err := tx.OpenFile(dir+"/f", os.O_RDWR, 0)
				must(t, err)
				seen := c.look(f, tx, dir)
				f.SeekEnd()
				_, err = f.Write([]byte("!"))
				err = errors.Join(seen, err, tx.WriteFile(homes[1]+"/witness", []byte(dir), 0o644))
				if runs++; runs == 1 {
					must(t, c.meanwhile(dir))
				}
				return err
			}))
			if s.has(dir+"/f", c.want); runs != c.runs {
				t.Errorf("after a change of %s in %s the function ran %d times; want %d", name, homes[0], runs, c.runs)
			}
			s.has(homes[1]+"/witness", dir)
		}
	}
}

func TestAFailedPasteInATransactionWritesNoSlice(t *testing.T) {
	s := newStage(t)
	s.put(s.near+"/f", "ab")
	must(t, s.own.Transact(t.Context(), func(tx *client.Tx) error {
		f, err := tx.OpenFile(s.near+"/f", os.O_RDWR, 0)
		must(t, err)
		piece, err := f.Yank(0, 2)
		return errors.Join(err, fails(f.Paste(namespace.MaxFileSize-2, piece, piece), syscall.EFBIG), txReads(tx, s.near+"/f", "ab"))
	}))
}

func TestReadOnlyTransactionSeesOneMoment(t *testing.T) {
	s, runs := newStage(t), 0
	s.put(s.near+"/f", "old")
	s.put(s.far+"/f", "old")
	var first, second []byte
	must(t, s.own.Transact(t.Context(), func(tx *client.Tx) (err error) {
		first, err = tx.ReadFile(s.near + "/f")
		must(t, err)
		if runs++; runs == 1 {
			s.put(s.near+"/f", "new")
			s.put(s.far+"/f", "new")
		}
		second, err = tx.ReadFile(s.far + "/f")
		return err
	}))
	if !bytes.Equal(first, second) {
		t.Errorf("read %q and then %q", first, second)
	}
}

func TestTransactionWorksOnWhatClientsHaveWrittenBack(t *testing.T) {
	s, ctx := newStage(t), t.Context()
	holder := s.connect(client.Options{Region: "us-west"})
	for i, writer := range []*client.Client{s.own, holder} {
		for j, dirs := range [][2]string{{s.near, s.near}, {s.global, s.near}, {s.global, s.global}, {s.near, s.far}} {
			from, to := fmt.Sprint(dirs[0], "/", i, j), fmt.Sprint(dirs[1], "/copy", i, j)
			must(t, errors.Join(writer.Mkdir(ctx, from, 0o755), writer.WriteFile(ctx, from+"/f", []byte("queued"), 0o644)))
			must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
				return errors.Join(txReads(tx, from+"/f", "queued"), tx.Copy(from+"/f", to))
			}))
			s.has(to, "queued")
		}
	}
}

func TestTransactionMakesAndFillsBoundaries(t *testing.T) {
	s, ctx := newStage(t), t.Context()
	must(t, s.own.PlaceChildren(ctx, s.global, "us-east"))
	must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
		return errors.Join(
			tx.Mkdir(s.global+"/d", 0o755), tx.WriteFile(s.global+"/d/f", []byte("below"), 0o644), tx.WriteFile(s.global+"/f", []byte("boundary"), 0o644),
			tx.Rename(s.global+"/f", s.global+"/g"), tx.Chown(s.global+"/g", os.Geteuid(), -1), txReads(tx, s.global+"/g", "boundary"),
		)
	}))
	s.has(s.global+"/d/f", "below")
	s.has(s.global+"/g", "boundary")
	if placement, err := s.own.Placement(ctx, s.global+"/g"); err != nil || placement.Partition != "us-east" {
		t.Errorf("the file is in %+v, %v", placement, err)
	}
	must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
		return errors.Join(tx.Remove(s.global+"/g"), fails(tx.Remove(s.global+"/d"), syscall.EXDEV))
	}))
	s.lacks(s.global + "/g")
}

func TestTransactionFollowsFilesThatMove(t *testing.T) {
	s, runs := newStage(t), 0
	s.put(s.global+"/f", "old")
	data := make([]byte, 9<<20) // more than a transaction keeps in memory
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	must(t, s.own.Transact(t.Context(), func(tx *client.Tx) error {
		err := errors.Join(txReads(tx, s.global+"/f", "old"), tx.WriteFile(s.global+"/f", data, 0))
		runs++
		must(t, s.other.Place(t.Context(), s.global, "us-east"))
		return err
	}))
	if s.has(s.global+"/f", string(data)); runs != 1 {
		t.Errorf("the function ran %d times", runs)
	}
}

func TestContendedTransactionsAllCommit(t *testing.T) {
	const turns = 10
	s, ctx := newStage(t), t.Context()
	s.put(s.far+"/count", "")
	var group errgroup.Group
	var appendRuns atomic.Int64
	for _, files := range []*client.Client{s.own, s.own, s.other, s.other} {
		group.Go(func() (err error) {
			for range turns {
				err = errors.Join(err, files.Transact(ctx, func(tx *client.Tx) error {
					count, err := tx.ReadFile(s.far + "/count")
					return errors.Join(err, tx.WriteFile(s.far+"/count", append(count, '+'), 0), tx.WriteFile(fmt.Sprint(s.near, "/", len(count)), nil, 0o644))
				}), files.Transact(ctx, func(tx *client.Tx) error {
					appendRuns.Add(1)
					f, err := tx.OpenFile(s.near+"/log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
					if err == nil {
						_, err = fmt.Fprint(f, "ab")
					}
					return err
				}))
			}
			return err
		})
	}
	must(t, group.Wait())
	s.has(s.far+"/count", strings.Repeat("+", 4*turns))
	s.has(s.near+"/log", strings.Repeat("ab", 4*turns))
	if entries, err := s.own.ReadDir(ctx, s.near); len(entries) != 4*turns+1 || appendRuns.Load() != 4*turns {
		t.Errorf("there are %d files, %v, and the appends have run %d times", len(entries), err, appendRuns.Load())
	}
}

func TestTransactionRenamesFilesBetweenPartitions(t *testing.T) {
	s, ctx, runs := newStage(t), t.Context(), 0
	s.put(s.near+"/a", "first")
	s.put(s.far+"/b", "second")
	s.put(s.global+"/replaced", "third")
	open, err := s.other.OpenFile(ctx, s.near+"/a", os.O_WRONLY|os.O_APPEND, 0)
	must(t, err)
	defer open.Close()
	must(t, s.own.Transact(ctx, func(tx *client.Tx) error {
		err := errors.Join(
			tx.Rename(s.near+"/a", s.global+"/a"), tx.Rename(s.far+"/b", s.near+"/a"), tx.Rename(s.global+"/a", s.far+"/b"),
			tx.WriteFile(s.near+"/new", []byte("fourth"), 0o444), tx.Rename(s.near+"/new", s.global+"/replaced"), txReads(tx, s.global+"/replaced", "fourth"),
			tx.Rename(s.near+"/a", s.far+"/visit"), tx.Rename(s.far+"/visit", s.near+"/a"),
			tx.Mkdir(s.far+"/dir", 0o755), fails(tx.Rename(s.near+"/a", s.far+"/dir"), syscall.EISDIR),
		)
		if runs++; runs == 1 {
			_, failure := open.Write([]byte(", meanwhile"))
			must(t, failure)
		}
		return err
	}))
	if _, err := open.Write([]byte(" and later")); err != nil || runs != 1 {
		t.Errorf("after %d runs, a write to the open file gave %v", runs, err)
	}
	s.has(s.far+"/b", "first, meanwhile and later")
	s.has(s.near+"/a", "second")
	s.has(s.global+"/replaced", "fourth")
	s.lacks(s.global + "/a")
	s.lacks(s.near + "/new")
}
