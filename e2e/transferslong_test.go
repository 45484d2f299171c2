//go:build long

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestPlaceResumesOnALargeTreeThatIsInUse(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t, "--wan=false")
	dir := c.NewDir(global)
	large, small := content(dir, largeBytes), content("small", 100)
	must(t, os.Mkdir(c.Path(west, dir, "many"), 0o755))
	for i := range manyNames {
		must(t, syscall.Mknod(c.Path(west, dir, "many", fmt.Sprint(i)), syscall.S_IFREG|0o644, 0))
	}
	must(t, os.WriteFile(c.Path(west, dir, "small"), small, 0o644))
	must(t, os.Link(c.Path(west, dir, "small"), c.Path(west, dir, "many", "link")))
	writeSynced(t, c.Path(west, dir, "large"), large)
	inode := inodeOf(t, c.Path(west, dir, "small"))

	log, err := os.OpenFile(c.Path(east, dir, "log"), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	must(t, err)
	var logged []byte
	stop := meanwhile(t, func() error {
		line := fmt.Appendln(nil, len(logged))
		_, err := log.Write(line)
		logged = append(logged, line...)
		for _, region := range regions {
			err = errors.Join(err, holds(c.Path(region, dir, "log"), logged), holds(c.Path(region, dir, "many", "link"), small))
		}
		return err
	})
	placeInTwoGoes(t, c, dir, west)
	must(t, errors.Join(holds(c.Path(west, dir, "large"), large), os.Remove(c.Path(west, dir, "large"))))

	// A mount that has a lock, and is paused, keeps the move from being decided.
	locker := c.Mount(east)
	unlock := lockInAProcess(t, filepath.Join(locker.Dir, dir, "small"))
	locker.Signal(syscall.SIGSTOP)
	defer locker.Signal(syscall.SIGCONT)
	interruptPlace(t, c.Path(west, dir), europe, syscall.SIGKILL)
	must(t, os.Mkdir(c.Path(west, dir, "after the kill"), 0o755))
	said := interruptPlace(t, c.Path(west, dir), europe, syscall.SIGINT)
	if !strings.Contains(said, "run this again to go on") || placementOf(t, c.Path(east, dir)).Partition != west {
		t.Errorf("after Ctrl-C, the tree has moved or the command says %q", said)
	}
	locker.Signal(syscall.SIGCONT)
	testcluster.MustRun(t, "place", c.Path(west, dir), europe)
	stop()
	must(t, log.Close())

	for _, region := range regions {
		names, err := os.ReadDir(c.Path(region, dir, "many"))
		must(t, err)
		in, now := placementOf(t, c.Path(region, dir, "after the kill")).Partition, inodeOf(t, c.Path(region, dir, "many", "link"))
		if in != europe || len(names) != manyNames+1 || now != inode {
			t.Errorf("%s sees %d names in %s, and inode %d for %d", region, len(names), in, now, inode)
		}
	}
	rival, err := os.Open(c.Path(europe, dir, "small"))
	must(t, err)
	if err := syscall.Flock(int(rival.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); !errors.Is(err, syscall.EWOULDBLOCK) {
		t.Errorf("taking the lock that has moved gave %v", err)
	}
	must(t, errors.Join(rival.Close(), unlock()))
}
