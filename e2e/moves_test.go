package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

// A file and a directory travel from one local partition to another, to the global one and back,
// while a third region watches.
func TestMovesBetweenPartitionsAreAtomic(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	home := c.NewDir(west)
	route := []string{home, c.NewDir(europe), c.NewDir(global), home}
	travellers := map[string][]string{"file": {"."}, "dir": {"a", "sub/b"}}
	must(t, os.MkdirAll(c.Path(west, home, "dir/sub"), 0o755))

	for name, files := range travellers {
		for _, file := range files {
			writeSynced(t, c.Path(west, home, name, file), content(name+file, 3000))
		}
		whole := func(path string) (err error) {
			for _, file := range files {
				err = errors.Join(err, holds(filepath.Join(path, file), content(name+file, 3000)))
			}
			return err
		}
		before, err := os.Stat(c.Path(west, home, name))
		must(t, err)
		for leg := range len(route) - 1 {
			from, to := filepath.Join(route[leg], name), filepath.Join(route[leg+1], name)
			moved := make(chan error, 1)
			go func() { moved <- os.Rename(c.Path(west, from), c.Path(west, to)) }()
			if err := watchMove(c.Path(east, from), c.Path(east, to), moved, whole); err != nil {
				t.Fatalf("moving %s to %s: %v", from, to, err)
			}
		}
		// mv would copy if the rename were refused, which a new inode number gives away.
		testcluster.Shell(t, c.Path(east), `mv "$1" "$2"`, filepath.Join(home, name), route[1])
		after, err := os.Stat(c.Path(west, route[1], name))
		must(t, errors.Join(err, whole(c.Path(europe, route[1], name))))
		if !os.SameFile(before, after) {
			t.Errorf("%s is another inode after its moves", name)
		}
	}
}

// watchMove looks at both names in turn until the move has returned. Once any look has shown the move,
// every later one must, and what arrived must be whole.
func watchMove(from, to string, moved <-chan error, whole func(path string) error) error {
	var evidence string
	for returned := false; !returned; time.Sleep(time.Millisecond) {
		select {
		case err := <-moved:
			if err != nil {
				return err
			}
			returned, evidence = true, "the move had returned"
		default:
		}
		for _, path := range []string{from, to} {
			_, err := os.Lstat(path)
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			switch exists := err == nil; {
			case exists == (path == to):
				evidence = fmt.Sprintf("%s exists: %v", path, exists)
			case evidence != "":
				return fmt.Errorf("%s exists: %v, after %s", path, exists, evidence)
			}
		}
		if evidence != "" {
			if err := whole(to); err != nil {
				return err
			}
		}
	}
	return nil
}
