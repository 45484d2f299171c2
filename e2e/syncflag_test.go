//go:build long

package e2e

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
)

// The kernel asks for no fsync after a write that bypasses its page cache.
func TestASynchronousWriteIsCommittedWhenItReturns(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	for _, flags := range []int{os.O_WRONLY | os.O_SYNC, os.O_WRONLY | syscall.O_DSYNC, os.O_RDWR | os.O_APPEND | os.O_SYNC, os.O_RDWR | os.O_SYNC} {
		file, err := os.OpenFile(c.Path(west, dir, fmt.Sprint(flags)), os.O_CREATE|flags, 0o644)
		must(t, err)
		const size = 64 << 10
		_, err = file.Write(content(file.Name(), size))
		must(t, err)
		if dirty := statsOf(t, c.Path(west)).DirtyBytes; dirty >= size {
			t.Errorf("with the flags %#o, %d bytes are still queued", flags, dirty)
		}
		must(t, file.Close())
	}
}
