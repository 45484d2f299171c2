package client_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

func TestMain(m *testing.M) { testcluster.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cluster returns a directory of the test's own, and a way to connect to its cluster.
func cluster(t *testing.T, partition string) (dir string, connect func(client.Options) *client.Client) {
	c := testcluster.Shared(t, "--regions", "2", "--nodes", "1", "--wan=false")
	return c.NewDir(partition), func(o client.Options) *client.Client {
		if o.ClusterFile = c.Dir.ClusterFile(); o.Region == "" {
			o.Region = "us-west"
		}
		files, err := client.Connect(t.Context(), o)
		must(t, err)
		t.Cleanup(func() { must(t, files.Close()) })
		return files
	}
}

func TestPathsResolveAsInLinux(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "global")
	ctx, files := t.Context(), connect(client.Options{})
	must(t, errors.Join(
		files.Mkdir(ctx, dir+"/a", 0o755), files.Mkdir(ctx, dir+"/a/b", 0o755), files.WriteFile(ctx, dir+"/a/f", []byte("x"), 0o640),
		files.Symlink(ctx, "a/b", dir+"/down"), files.Symlink(ctx, "/"+dir+"/a/f", dir+"/absolute"), files.Symlink(ctx, "loop", dir+"/loop"),
	))
	for path, want := range map[string]error{
		"a//f": nil, "a/./b/../f": nil, "down/../f": nil, "absolute": nil,
		"a/f/": syscall.ENOTDIR, "a/f/g": syscall.ENOTDIR, "absolute/": syscall.ENOTDIR, "a/none": fs.ErrNotExist, "none/f": fs.ErrNotExist,
		"loop": syscall.ELOOP, "a": syscall.EISDIR,
		strings.Repeat("n", 256): syscall.ENAMETOOLONG, strings.Repeat("a/", 2048): syscall.ENAMETOOLONG,
	} {
		if data, err := files.ReadFile(ctx, dir+"/"+path); !errors.Is(err, want) || err == nil && string(data) != "x" {
			t.Errorf("reading %.20q gave %q, %v; want %v", path, data, err, want)
		}
		if err := files.Transact(ctx, func(tx *client.Tx) error { return txReads(tx, dir+"/"+path, "x") }); !errors.Is(err, want) {
			t.Errorf("reading %.20q in a transaction gave %v; want %v", path, err, want)
		}
	}
}

func TestATrailingSlashAsksForADirectory(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	ctx, files := t.Context(), connect(client.Options{})
	file, missing, sub := dir+"/f", dir+"/new/", dir+"/d/"
	must(t, files.WriteFile(ctx, file, nil, 0o644))
	want := []error{syscall.ENOTDIR, syscall.ENOTDIR, syscall.ENOTDIR, syscall.EISDIR, syscall.ENOENT, syscall.ENOENT, nil, nil, nil}
	check := func(got ...error) {
		t.Helper()
		for i := range want {
			if !errors.Is(got[i], want[i]) {
				t.Errorf("call %d gave %v; want %v", i, got[i], want[i])
			}
		}
	}
	check(files.Remove(ctx, file+"/"), files.Rename(ctx, file+"/", dir+"/g"), files.Rename(ctx, file, missing),
		files.WriteFile(ctx, missing, nil, 0o644), files.Symlink(ctx, "f", missing), files.Link(ctx, file, missing),
		files.Mkdir(ctx, sub, 0o755), files.Rename(ctx, sub, missing), files.Remove(ctx, missing))
	must(t, files.Transact(ctx, func(tx *client.Tx) error {
		check(tx.Remove(file+"/"), tx.Rename(file+"/", dir+"/g"), tx.Rename(file, missing),
			tx.WriteFile(missing, nil, 0o644), tx.Symlink("f", missing), tx.Link(file, missing),
			tx.Mkdir(sub, 0o755), tx.Rename(sub, missing), tx.Remove(missing))
		return nil
	}))
}

func TestWrongOptionsAreRefused(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t, "--regions", "2", "--nodes", "1", "--wan=false")
	_, connect := cluster(t, "us-west")
	taken := t.TempDir()
	connect(client.Options{CacheDir: taken})
	for cause, o := range map[string]client.Options{
		"negative": {Region: "us-west", MemoryCacheBytes: -1}, "mars": {Region: "mars"},
		"consistency mode": {Region: "us-west", Consistency: "weak"}, taken: {Region: "us-west", CacheDir: taken},
	} {
		o.ClusterFile = c.Dir.ClusterFile()
		if _, err := client.Connect(t.Context(), o); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%+v gave %v", o, err)
		}
	}
}

func TestAClosedClientChangesNothing(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	ctx, files := t.Context(), connect(client.Options{})
	f := openNew(t, files, dir+"/f", os.O_RDWR)
	_, err := f.Write([]byte("before"))
	must(t, errors.Join(err, files.Close()))
	_, errWrite := f.Write([]byte("after"))
	_, errStat := files.Stat(ctx, dir+"/f")
	errTransact := files.Transact(ctx, func(tx *client.Tx) error { return tx.Remove(dir + "/f") })
	for i, err := range []error{errWrite, errStat, errTransact, files.Mkdir(ctx, dir+"/d", 0o755)} {
		if !errors.Is(err, syscall.ENOTCONN) {
			t.Errorf("call %d gave %v", i, err)
		}
	}
	expectBytes(t, connect(client.Options{}), dir+"/f", []byte("before"))
}

func TestNamesAndAttributes(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-east")
	ctx, files := t.Context(), connect(client.Options{})
	when := time.Unix(-5, 123456789)
	must(t, errors.Join(
		files.WriteFile(ctx, dir+"/f", []byte("abcdef"), 0o600), files.Link(ctx, dir+"/f", dir+"/g"), files.Rename(ctx, dir+"/g", dir+"/h"),
		files.Truncate(ctx, dir+"/f", 2), files.Chown(ctx, dir+"/f", -1, os.Getegid()), files.Chmod(ctx, dir+"/f", 0o751|fs.ModeSetuid),
		files.Chtimes(ctx, dir+"/f", time.Time{}, when), files.Symlink(ctx, "f", dir+"/l"), files.Mkdir(ctx, dir+"/d", 0o700),
	))
	info, err := files.Stat(ctx, dir+"/l")
	must(t, err)
	if info.Size() != 2 || info.Mode() != 0o751|fs.ModeSetuid || !info.ModTime().Equal(when) || info.Sys().(*syscall.Stat_t).Nlink != 2 {
		t.Errorf("got %s, %+v", fs.FormatFileInfo(info), info.Sys())
	}
	if target, err := files.Readlink(ctx, dir+"/l"); target != "f" {
		t.Errorf("the link leads to %q: %v", target, err)
	}
	entries, err := files.ReadDir(ctx, dir)
	if got := fmt.Sprint(describe(entries)); err != nil || got != "[d d/ - f - h L l]" {
		t.Errorf("listed %s: %v", got, err)
	}
	if err := files.Mkdir(ctx, dir+"/f", 0o755); !errors.Is(err, fs.ErrExist) {
		t.Errorf("making what exists gave %v", err)
	}
	must(t, errors.Join(files.Remove(ctx, dir+"/d"), files.Remove(ctx, dir+"/l")))
	if _, err := files.Lstat(ctx, dir+"/l"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a removed link gives %v", err)
	}
}

func describe(entries []fs.DirEntry) (texts []string) {
	for _, entry := range entries {
		texts = append(texts, fs.FormatDirEntry(entry))
	}
	return texts
}

func TestAFileKeepsTheIOContracts(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	files := connect(client.Options{})
	f, err := files.OpenFile(t.Context(), dir+"/f", os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o644)
	must(t, err)
	want := bytes.Repeat([]byte("0123456789"), 500)
	_, err = f.Write(want)
	must(t, errors.Join(err, files.Remove(t.Context(), dir+"/f"), f.Sync()))
	_, err = f.Seek(0, io.SeekStart)
	must(t, errors.Join(err, iotest.TestReader(f, want), f.Close()))
	if _, err := f.Write(want); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a write after Close gave %v", err)
	}
}

// Every kind of client must agree with a byte array, through evictions, split writes, recalls and refetches.
func TestRandomWritesAgreeWithAModel(t *testing.T) {
	t.Parallel()
	const smallest = 16 << 20
	for name, options := range map[string]client.Options{
		"strong": {MemoryCacheBytes: smallest}, "causal": {Consistency: client.Causal}, "strict": {Consistency: client.Strict},
		"no cache": {NoCache: true}, "no delegations": {NoDelegations: true}, "from afar": {Region: "us-east"},
	} {
		t.Run(name, func(t *testing.T) {
			dir, connect := cluster(t, "us-west")
			writer, reader := connect(options), connect(client.Options{Consistency: client.Strict})
			f, err := writer.OpenFile(t.Context(), dir+"/f", os.O_RDWR|os.O_CREATE, 0o644)
			must(t, err)
			source := rand.NewChaCha8([32]byte{1})
			random := rand.New(source)
			var model []byte
			resize := func(size int) { model = append(model, make([]byte, max(0, size-len(model)))...)[:size] }
			for step := range 150 {
				offset, length := random.IntN(len(model)+5000), 1+random.IntN(1<<random.IntN(18))
				if step%50 == 7 {
					length = 9 << 20
				}
				if piece := make([]byte, length); random.IntN(12) == 0 {
					must(t, f.Truncate(int64(offset)))
					resize(offset)
				} else {
					_, _ = source.Read(piece)
					_, err := f.WriteAt(piece, int64(offset))
					must(t, err)
					resize(max(len(model), offset+length))
					copy(model[offset:], piece)
				}
				start := random.IntN(len(model) + 1)
				got := make([]byte, 300_000)
				if n, _ := f.ReadAt(got, int64(start)); !bytes.Equal(got[:n], model[start:min(len(model), start+len(got))]) {
					t.Fatalf("step %d: the %d bytes at %d differ", step, n, start)
				}
			}
			if got, err := reader.ReadFile(t.Context(), dir+"/f"); err != nil || !bytes.Equal(got, model) {
				t.Fatalf("another client reads %d other bytes: %v", len(got), err)
			}
			must(t, f.Close())
		})
	}
}

func TestADirectoryLargerThanTheCache(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "global")
	ctx, files := t.Context(), connect(client.Options{MemoryCacheBytes: 16 << 20})
	const count = 6000
	nameOf := func(i int) string { return fmt.Sprintf("%s/%0200d", dir, i) }
	for i := range count {
		must(t, files.Symlink(ctx, fmt.Sprint(i), nameOf(i)))
		if i%3 == 2 {
			must(t, files.Remove(ctx, nameOf(i/3*2)))
		}
	}
	for _, reader := range []*client.Client{files, connect(client.Options{Region: "us-east"})} {
		entries, err := reader.ReadDir(ctx, dir)
		if err != nil || len(entries) != count-count/3 {
			t.Fatalf("listed %d entries: %v", len(entries), err)
		}
		for i := 0; i < count; i += 7 {
			target, err := reader.Readlink(ctx, nameOf(i))
			if removed := i%2 == 0 && i < count/3*2; removed != errors.Is(err, fs.ErrNotExist) || !removed && target != fmt.Sprint(i) {
				t.Fatalf("link %d leads to %q: %v", i, target, err)
			}
		}
	}
}
