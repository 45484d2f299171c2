package e2e

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestSizesInTheClusterFileTakeEffect(t *testing.T) {
	t.Parallel()
	s := newSite(t, "mounts: {memory_cache: 16MiB, disk_cache: 4 MB}\n", "west-a")
	s.nodes["west-a"].Stop()
	testcluster.Shell(t, s.dir, `sed -i 's/address:/capacity: 1GiB, &/' "$1"`, s.file)
	s.start("west-a")
	root, cache := testcluster.TempDir(t), testcluster.TempDir(t)
	testcluster.StartServer(t, "mount", "--config", s.file, "--region", "west", "--cache-dir", cache, root)

	// It fits neither cache, so a second read must ask the node again.
	const size = 24 << 20
	writeSynced(t, root+"/file", content("sizes", size))
	testcluster.Shell(t, root, `for round in 1 2; do dd if=file of=/dev/null iflag=direct bs=1M status=none; done`)
	_, stats, _ := strings.Cut(testcluster.MustRun(t, "stats", "--json", root), `"bytes_from_servers":`)
	var fetched int
	if _, err := fmt.Sscan(stats, &fetched); err != nil || fetched == 0 {
		t.Errorf("the mount has fetched %d bytes, %v", fetched, err)
	}
	if used, err := strconv.Atoi(strings.Fields(testcluster.Shell(t, cache, `du -sB1 . || true`))[0]); err != nil || used > 5e6 {
		t.Errorf("the disk cache has %d bytes, %v", used, err)
	}
	if node := s.status().Regions[0].Nodes[0]; node.DiskTotal > 1<<30 || node.DiskTotal < 1<<29 || node.DiskFree > node.DiskTotal-size {
		t.Errorf("status says %+v", node)
	}
}
