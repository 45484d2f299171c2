package client_test

import (
	"errors"
	"fmt"
	"io/fs"
	"testing"
	"testing/fstest"

	"globalfs/client"
)

func TestFSKeepsTheContractsOfIOFS(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "global")
	ctx, files := t.Context(), connect(client.Options{})
	must(t, errors.Join(
		files.Mkdir(ctx, dir+"/a", 0o755), files.Mkdir(ctx, dir+"/a/empty", 0o700), files.Mkdir(ctx, dir+"/far", 0o755), files.Place(ctx, dir+"/far", "us-east"),
		files.WriteFile(ctx, dir+"/a/f", noiseOf(1, 3000), 0o644), files.WriteFile(ctx, dir+"/nothing", nil, 0o600),
		files.WriteFile(ctx, dir+"/far/g", []byte("far away"), 0o644), files.Symlink(ctx, "a/f", dir+"/link"),
	))
	tree := files.FS(ctx, dir)
	must(t, fstest.TestFS(tree, "a/f", "a/empty", "nothing", "far/g", "link"))
	if target, err := fs.ReadLink(tree, "link"); target != "a/f" {
		t.Errorf("the link leads to %q: %v", target, err)
	}
	if _, err := fs.Stat(tree, "a/none"); !errors.Is(err, fs.ErrNotExist) || err.Error() != "stat a/none: no such file or directory" {
		t.Errorf("a missing file gives %v", err)
	}
}

func TestFSListsADirectoryOfSeveralPages(t *testing.T) {
	t.Parallel()
	dir, connect := cluster(t, "us-west")
	ctx, files := t.Context(), connect(client.Options{})
	const count = 1500
	for i := range count {
		must(t, files.Symlink(ctx, "x", fmt.Sprintf("%s/%04d", dir, i)))
	}
	opened, err := files.FS(ctx, dir).Open(".")
	must(t, err)
	defer opened.Close()
	first, err := opened.(fs.ReadDirFile).ReadDir(1100)
	must(t, err)
	rest, err := opened.(fs.ReadDirFile).ReadDir(-1)
	if err != nil || len(first) != 1100 || len(rest) != count-1100 || rest[0].Name() != "1100" {
		t.Errorf("listed %d and %d entries: %v", len(first), len(rest), err)
	}
}
