//go:build long

package e2e

import (
	"fmt"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

func TestFilesAreCompactedInTheBackground(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--regions", "1", "--nodes", "1")
	_, credentials := issue(t, c.Dir.ClusterFile(), "--root")
	dir := c.Path(west, c.NewDir(global))
	want := fragment(t, dir)
	time.Sleep(time.Minute) // before which a file is left alone
	raw := connectRaw(t, c, credentials, global)
	testcluster.Eventually(t, func() error {
		if log, sliver := extentsOf(t, raw, dir+"/log"), extentsOf(t, raw, dir+"/sliver"); len(log) > 2 || sliver[0].Tail != 0 {
			time.Sleep(time.Second)
			return fmt.Errorf("there are %d extents, and %v", len(log), sliver)
		}
		return nil
	})
	must(t, holds(c.Mount(west).Dir+dir[len(c.Path(west)):]+"/log", want["log"]))
}
