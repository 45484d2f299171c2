package client_test

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

func TestPathsWithCues(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "global")
	ctx, files := t.Context(), connect(client.Options{})
	must(t, errors.Join(
		files.Mkdir(ctx, dir+"/.Hotspot/a", 0o755), files.WriteFile(ctx, dir+"/a/.maxtime=600000/f", []byte("x"), 0o644),
		files.Symlink(ctx, ".WholeFile/a", dir+"/cued"), files.Symlink(ctx, ".RepSites=3/a", dir+"/bad"),
		connect(client.Options{NoCues: true}).WriteFile(ctx, dir+"/a/.Hotspot", nil, 0o644),
	))
	for path, want := range map[string]error{
		"a/f": nil, ".Site=US-East/.Hotspot/a/.hotspot/f": nil, "cued/f": nil, "a/.Hotspot/../f": nil, ".Hotspot/a/../a/f": nil,
		"a/.Hotspot": syscall.EISDIR, "a/f/.Hotspot": syscall.ENOTDIR, ".Sites=x/a/f": fs.ErrNotExist, "bad/f": syscall.EINVAL,
		".MaxTime=soon/a/f": syscall.EINVAL, ".Site=mars/a/f": syscall.EINVAL, ".RepLevel=2/a/f": syscall.EINVAL, ".SyncLevel=3/a/f": syscall.EINVAL,
	} {
		check := func(how string, data []byte, err error) {
			if !errors.Is(err, want) || err == nil && string(data) != "x" {
				t.Errorf("%s of %q gave %q, %v; want %v", how, path, data, err, want)
			}
		}
		data, err := files.ReadFile(ctx, dir+"/"+path)
		check("a read", data, err)
		err = files.Transact(ctx, func(tx *client.Tx) (err error) {
			data, err = tx.ReadFile(dir + "/" + path)
			return err
		})
		check("a transaction's read", data, err)
	}

	view := files.FS(ctx, dir+"/.WholeFile/a")
	must(t, fstest.TestFS(view, "f"))
	if entries, err := fs.ReadDir(view, "."); err != nil || len(entries) != 1 {
		t.Errorf("the listing is %v, %v; want just f", entries, err)
	}
	for what, err := range map[string]error{
		"removing a cue":    files.Remove(ctx, dir+"/a/.Hotspot"),
		"renaming to a cue": files.Rename(ctx, dir+"/a/f", dir+"/.Hotspot"),
		"an eventual transaction": files.Transact(ctx, func(tx *client.Tx) error {
			return tx.Mkdir(dir+"/.EventualConsistency/b", 0o755)
		}),
	} {
		if !errors.Is(err, syscall.EINVAL) || !strings.Contains(err.Error(), "cue") {
			t.Errorf("%s gave %v; want EINVAL with a reason", what, err)
		}
	}
}

func TestACopyKeepsTheDurabilityOfItsTarget(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	ctx, files, source := t.Context(), connect(client.Options{NoCache: true, NoDelegations: true}), dir+"/.RepLevel=1/source"
	must(t, files.WriteFile(ctx, source, []byte("kept once"), 0o644))
	for name, copyTo := range map[string]func(string) error{
		"call": func(target string) error { return files.Copy(ctx, source, target) },
		"transaction": func(target string) error {
			return files.Transact(ctx, func(tx *client.Tx) error { return tx.Copy(source, target) })
		},
	} {
		for target, shares := range map[string]bool{"/.RepLevel=1/alike": true, "/usual": false} {
			before := files.Stats().BytesToServers
			must(t, copyTo(dir+target+name))
			if sent := files.Stats().BytesToServers - before; (sent == 0) != shares {
				t.Errorf("a copy to %s by a %s sent %d bytes", target, name, sent)
			}
			expectBytes(t, files, dir+target+name, []byte("kept once"))
		}
	}
}

func TestWholeFileFetchesAtOpen(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	const size, entries = 10 << 20, 20 // over three times what the small cache takes: each node may answer a late get
	ctx, writer, data := t.Context(), connect(client.Options{NoDelegations: true}), make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{8}).Read(data)
	must(t, writer.WriteFile(ctx, dir+"/f", data, 0o644))
	for i := range entries {
		must(t, writer.Mkdir(ctx, fmt.Sprint(dir, "/", i), 0o755))
	}
	open := func(files *client.Client, path string) *client.Client {
		f, err := files.Open(ctx, dir+path)
		must(t, err)
		t.Cleanup(func() { must(t, f.Close()) })
		return files
	}

	if got := open(connect(client.Options{}), "/f").Stats().BytesFromServers; got != 0 {
		t.Errorf("an open without the cue fetched %d bytes", got)
	}
	files := open(connect(client.Options{Region: "us-east"}), "/.WholeFile/f")
	fetched := files.Stats().BytesFromServers
	if got, err := files.ReadFile(ctx, dir+"/f"); fetched < size || files.Stats().BytesFromServers != fetched || string(got) != string(data) {
		t.Errorf("the open fetched %d bytes, and with the read %d: %v", fetched, files.Stats().BytesFromServers, err)
	}
	if got := open(connect(client.Options{MemoryCacheBytes: 16 << 20}), "/.WholeFile/f").Stats().BytesFromServers; got < 2<<20 || got >= size {
		t.Errorf("with a block cache of 6 MiB, the open fetched %d bytes", got)
	}
	files = open(connect(client.Options{}), "/.WholeFile/.MaxTime=600000/f")
	testcluster.Eventually(t, func() error {
		if got := files.Stats().BytesFromServers; got < size {
			return fmt.Errorf("%d bytes have come in the background", got)
		}
		return nil
	})

	files = open(connect(client.Options{}), "/.WholeFile")
	before := files.Stats().MetadataReads
	for i := range entries {
		_, err := files.Stat(ctx, fmt.Sprint(dir, "/", i))
		must(t, err)
	}
	if reads := files.Stats().MetadataReads - before; reads >= entries/2 { // other tests change the directories above
		t.Errorf("after the directory was opened, its entries took %d reads", reads)
	}
}
