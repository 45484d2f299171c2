package testcluster

import (
	"errors"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"globalfs/internal/dev/devdir"
)

// Cluster is one test's use of a dev cluster. Its methods fail the test, so call them from its goroutine.
// The test may touch the mounts directly: after TestTimeout the cluster is killed, which fails every call.
type Cluster struct {
	Dir devdir.Dir

	t testing.TB
	*instance
	faults     []devdir.Request // not yet mended
	relaunched bool             // perhaps with other flags
}

// Start runs "globalfs dev" with the flags in a new directory, and waits until it is ready.
// When the test ends, dev must stop cleanly.
func Start(t testing.TB, flags ...string) *Cluster {
	t.Helper()
	c := attach(t, nil, func(*Cluster) bool { return false })
	must(t, c.start(flags))
	return c
}

// attach gives a test an instance, or a new one. At the test's end it is removed, unless passOn takes it.
func attach(t testing.TB, i *instance, passOn func(*Cluster) bool) *Cluster {
	t.Helper()
	Binary(t)
	if i == nil {
		var err error
		i, err = newInstance()
		must(t, err)
	}
	c := &Cluster{Dir: i.dir, t: t, instance: i}
	watchdog := watch(t, i.dumpAndKill)
	t.Cleanup(func() {
		watchdog.Stop()
		if findCrashes(i.logs()...) == nil && passOn(c) {
			return
		}
		if err := errors.Join(i.stop(syscall.SIGTERM), findCrashes(i.logs()...)); err != nil {
			t.Error(err)
		}
		printLogsIfFailed(t, i.logs()...)
		if err := removeDir(i.home); err != nil {
			t.Error(err)
		}
	})
	return c
}

// Path returns the path of a file in the file system, as seen through a region's mount.
func (c *Cluster) Path(region string, names ...string) string {
	return filepath.Join(c.Dir.Mountpoint(region), filepath.Join(names...))
}

// NewDir makes a directory of the test's own in a region's partition, or in "global".
// It returns its path from the root of the file system, which is what Path takes.
func (c *Cluster) NewDir(partition string) string {
	c.t.Helper()
	region, parent := partition, partition
	if partition == "global" {
		region, parent = "us-west", ""
	}
	dir, err := os.MkdirTemp(c.Path(region, parent), "test-")
	must(c.t, err)
	must(c.t, os.Chmod(dir, 0o755))
	return path.Join(parent, filepath.Base(dir))
}

// Within runs do. If that takes longer than the limit, the test fails and the cluster is killed.
func (c *Cluster) Within(limit time.Duration, what string, do func()) {
	defer watchFor(c.t, limit, what, c.dumpAndKill).Stop()
	do()
}

// Mount is a further mount of a cluster.
type Mount struct {
	*Server
	Dir string
}

// Mount mounts the cluster once more, in a new directory, until the test ends.
func (c *Cluster) Mount(region string, flags ...string) *Mount {
	c.t.Helper()
	return c.mount(0, region, flags)
}

// MountInPIDNamespace is Mount by a process that can see no other.
func (c *Cluster) MountInPIDNamespace(region string) *Mount {
	c.t.Helper()
	return c.mount(syscall.CLONE_NEWPID, region, nil)
}

func (c *Cluster) mount(namespaces uintptr, region string, flags []string) *Mount {
	c.t.Helper()
	dir := TempDir(c.t)
	command := exec.Command(Binary(c.t), append([]string{"mount", "--config", c.Dir.ClusterFile(), "--region", region, dir}, flags...)...)
	command.SysProcAttr = &syscall.SysProcAttr{Cloneflags: namespaces}
	server := launchCommand(c.t, command)
	server.AwaitReady()
	return &Mount{Server: server, Dir: dir}
}

// Stop sends dev a signal, as a terminal would. It must exit with 0, and leave no process or mount.
func (c *Cluster) Stop(signal syscall.Signal) {
	c.t.Helper()
	must(c.t, c.stop(signal))
}

// KillAll sends SIGKILL to dev and all its processes. It leaves their mounts and pid files.
func (c *Cluster) KillAll() { c.killAll() }

// KillDev sends SIGKILL to dev alone.
func (c *Cluster) KillDev() { c.run.Load().kill() }

// Restart runs dev again on the same directory, after Stop or a kill, with these flags only.
func (c *Cluster) Restart(flags ...string) {
	c.t.Helper()
	c.faults, c.relaunched = nil, true
	must(c.t, c.start(flags))
}

// Pid returns what a process's pid file says.
func (c *Cluster) Pid(process string) int {
	c.t.Helper()
	pid, err := readPid(c.Dir.PidFile(process))
	must(c.t, err)
	return pid
}
