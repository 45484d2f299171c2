package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestASlowOperationIsLoggedWithWhatItWaitedFor(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	dir := c.NewDir(west)
	follower := c.Mount(west, "--no-delegations")
	writer := c.Mount(west, "--no-delegations")
	follower.Signal(syscall.SIGSTOP)
	defer follower.Signal(syscall.SIGCONT)
	// The update is held until the paused mount counts as out of contact, which takes longer than the threshold.
	must(t, os.Mkdir(filepath.Join(writer.Dir, dir, "slow"), 0o755))
	line := regexp.MustCompile(`was slow.*operation=mkdir.*waited_for="updates to be stored, committed and seen in us-west \(`)
	testcluster.Eventually(t, func() error {
		if log := writer.Log(); !line.MatchString(log) {
			return errors.New(log)
		}
		return nil
	})
}
