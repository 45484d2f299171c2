package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

// From linux/fs.h.
const ioctlFreeze, ioctlThaw = 0xc0045877, 0xc0045878

// freezableDisk mounts a new file system until the test ends.
func freezableDisk(t *testing.T) (dir string, freeze func() (thaw func())) {
	home := testcluster.TempDir(t)
	dir = filepath.Join(home, "disk")
	testcluster.Shell(t, home, "truncate --size 1G image; mkfs.ext4 -q image; mkdir disk; mount -o loop image disk")
	t.Cleanup(func() { must(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	root, err := os.Open(dir)
	must(t, err)
	t.Cleanup(func() { _ = root.Close() })
	return dir, func() func() {
		thaw := func() { _ = unix.IoctlSetInt(int(root.Fd()), ioctlThaw, 0) } // it fails if that is done
		t.Cleanup(thaw)
		must(t, unix.IoctlSetInt(int(root.Fd()), ioctlFreeze, 0))
		return thaw
	}
}

func TestALeaderWhoseDiskIsFrozenHandsOver(t *testing.T) {
	t.Parallel()
	disk, freeze := freezableDisk(t)
	s := planSite(t, "", map[string]string{"west-a": fmt.Sprintf(", dir: %q", disk+"/node")})
	s.list("west-a", "west-b", "west-c", "east-a")
	frozen := testcluster.StartServer(t, "node", "--config", s.file, "--name", "west-a", "--metrics", "0")
	s.start("west-b", "west-c", "east-a")
	// Which node leads is up to the election.
	testcluster.Eventually(t, func() error {
		testcluster.AwaitHealthy(t, s.file)
		leader := s.status().Regions[0].Leader
		if leader == "west-a" {
			return nil
		} else if leader != "" {
			s.kill(leader)
			s.start(leader)
		}
		return fmt.Errorf("%q leads", leader)
	})
	near, _ := s.mount("west")
	far, _ := s.mount("east")

	thaw := freeze()
	writeSynced(t, far+"/from afar", content("far", manyBlocks))
	// Until the handover, the region is out of contact.
	testcluster.Eventually(t, func() error { return holds(near+"/from afar", content("far", manyBlocks)) })
	writeSynced(t, near+"/from near", content("near", manyBlocks))
	s.awaitProblem("west-a can't finish a write to its disk at " + disk)
	if code, body := scrape(t, frozen, "/healthz"); code != http.StatusServiceUnavailable || !strings.Contains(body, disk) {
		t.Errorf("it answers %d: %s", code, body)
	}
	thaw()
	testcluster.AwaitHealthy(t, s.file)
}
