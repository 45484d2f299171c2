package posix

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/dev/devdir"
)

// As in a container, the mount's process sees none of its callers.
func TestAMountInItsOwnPIDNamespace(t *testing.T) {
	c := cluster(t)
	mount := c.MountInPIDNamespace(east)
	t.Run("groups", func(t *testing.T) {
		name := c.NewDir(global)
		dir := mount.Dir + "/" + name + "/"
		shareInATeam(t, dir, dir)
		must(t, root.do(func() error {
			return errors.Join(os.Mkdir(dir+"other", 0o777), os.Mkdir(dir+"other/team", 0o770), os.Chown(dir+"other/team", 0, team), os.Chown(dir+"other", 0, 0))
		}))
		must(t, alice.do(func() error {
			return errors.Join(os.Mkdir(dir+"other/moved", 0o777), rename(dir+"other/team", dir+"other/moved/team", 0), unix.Chmod(dir+"f", 0o2775))
		}))
		expect(t, "a member's mode", modeOf(t, c.Path(west, name, "f")), "2775")
		must(t, errors.Join(os.Chown(dir+"f", carol.uid, team), os.Chmod(dir, 0o755)))
		must(t, carol.do(func() error { return unix.Chmod(dir+"f", 0o2775) }))
		expect(t, "an outsider's mode", modeOf(t, c.Path(west, name, "f")), "775")
	})
	t.Run("signals", func(t *testing.T) {
		dir := mount.Dir + "/" + c.NewDir(west) + "/"
		write(t, dir+"f", nil)
		opened, output := open(t, dir, os.O_RDONLY), open(t, dir+"f", os.O_WRONLY)
		c.Fault(devdir.Cut, east)
		defer c.Mend()
		looking := alarmedLookup(t, opened)

		victim := blockedWriter(t, output)
		must(t, victim.Process.Kill())

		// A call that had waited for the region would have given EHOSTUNREACH.
		expectError(t, "the lookup", <-looking.done, unix.EINTR)
		expect(t, "the writer's end", fmt.Sprint(victim.Wait()), "signal: killed")
	})
}
