package posix

import (
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/testcluster"
)

// pause keeps a polling loop from taking a whole processor.
func pause() { time.Sleep(200 * time.Microsecond) }

func (b background) alarm() error {
	return unix.Tgkill(os.Getpid(), b.thread, unix.SIGALRM)
}

// awaitBlocked returns when a thread waits for a mount's answer.
func awaitBlocked(t *testing.T, thread int) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		place, err := os.ReadFile(fmt.Sprintf("/proc/%d/wchan", thread))
		if err == nil && string(place) != "request_wait_answer" {
			err = fmt.Errorf("thread %d is in %q", thread, place)
		}
		return err
	})
}

// alarmedLookup sends SIGALRM to a lookup of "f" that waits for a mount.
func alarmedLookup(t *testing.T, dir *os.File) background {
	t.Helper()
	looking := inBackground(func() error { return unix.Fstatat(fd(dir), "f", &unix.Stat_t{}, 0) })
	awaitBlocked(t, looking.thread)
	must(t, looking.alarm())
	return looking
}

// blockedWriter returns a process whose write waits for a mount.
func blockedWriter(t *testing.T, output *os.File) *exec.Cmd {
	t.Helper()
	writer := exec.Command("bash", "-c", "echo x >&3")
	writer.ExtraFiles = []*os.File{output}
	must(t, writer.Start())
	awaitBlocked(t, writer.Process.Pid)
	return writer
}

func TestSignalsWhileARegionIsCutOff(t *testing.T) {
	c := cluster(t)
	a, b := homeAndAway.newDir(c)
	data := noise(1, 5000)
	write(t, a+"f", data)
	file, dir, output := open(t, b+"f", os.O_RDONLY), open(t, b, os.O_RDONLY), open(t, b+"log", os.O_WRONLY|os.O_CREATE)
	c.Fault(devdir.Cut, east)

	buf := make([]byte, len(data))
	reading := inBackground(func() error { _, err := unix.Pread(fd(file), buf, 0); return err })
	awaitBlocked(t, reading.thread)
	must(t, reading.alarm())

	looking := alarmedLookup(t, dir)

	// An update, which nothing less than death may end.
	victim := blockedWriter(t, output)
	must(t, victim.Process.Signal(unix.SIGTERM))

	expectError(t, "the lookup", <-looking.done, unix.EINTR)
	expect(t, "the writer's end", fmt.Sprint(victim.Wait()), "signal: terminated")
	// The read began first. If the others had ended by giving up on the region, so would it have.
	c.Mend()
	must(t, <-reading.done)
	must(t, compareBytes(buf, data))
}
