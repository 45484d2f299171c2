package posix

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

// mapped runs use on a shared mapping of a whole file.
func mapped(t *testing.T, file *os.File, use func(view []byte)) {
	t.Helper()
	view, err := unix.Mmap(fd(file), 0, int(fstat(t, file).Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	must(t, err)
	defer func() { must(t, unix.Munmap(view)) }()
	use(view)
}

func TestMappedWritesLand(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for name, flags := range map[string]int{"plain": 0, "appending": os.O_APPEND} {
			file, want := open(t, a+name, os.O_RDWR|os.O_CREATE|flags), make([]byte, 100_000)
			must(t, file.Truncate(int64(len(want))))
			mapped(t, file, func(view []byte) {
				copy(view[70_000:], "synced")
				copy(want[70_000:], "synced")
				must(t, unix.Msync(view, unix.MS_SYNC))
				expectContent(t, b+name, want)
				copy(view[99_992:], "unmapped")
				copy(want[99_992:], "unmapped")
			})
			must(t, file.Close())
			expectContent(t, b+name, want)
		}
	})
}

func TestAMappingFollowsWrites(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		write(t, a+"f", noise(0, 10_000))
		mapped(t, open(t, b+"f", os.O_RDWR), func(view []byte) {
			must(t, compareBytes(view, noise(0, 10_000)))
			for i, dir := range []string{a, b} {
				data := noise(1+i, 10_000)
				writeAt(t, open(t, dir+"f", os.O_WRONLY), data, 0)
				testcluster.Eventually(t, func() error { return compareBytes(view, data) })
			}
		})
	})
}

// Go's runtime signals its own threads all the time, also during page faults.
func TestAProgramRunsFromTheMount(t *testing.T) {
	program, err := os.ReadFile(filepath.Join(strings.TrimSpace(testcluster.Shell(t, "/", "go env GOROOT")), "bin", "gofmt"))
	must(t, err)
	inLayouts(t, func(t *testing.T, a, b string) {
		must(t, os.WriteFile(a+"gofmt", program, 0o755))
		command := exec.Command("env", b+"gofmt") // this process can do nothing while its own exec waits for a mount
		command.Stdin = strings.NewReader("package  p")
		expect(t, "result", testcluster.RunCommand(t, command).Untimed(), testcluster.Result{Stdout: "package p\n"})
	}, homeAndAway, everywhere)
}
