package fusedev

import (
	"os"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func awaitEnd(t *testing.T, connection *os.File, limit time.Duration) (ended bool) {
	t.Helper()
	for {
		events := []unix.PollFd{{Fd: int32(connection.Fd())}}
		if _, err := unix.Poll(events, int(limit.Milliseconds())); err == nil {
			return events[0].Revents&unix.POLLERR != 0
		}
	}
}

// onDyingThread avoids the main thread, which Go never ends.
func onDyingThread(do func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		if runtime.LockOSThread(); unix.Gettid() != unix.Getpid() {
			do()
			return
		}
		defer runtime.UnlockOSThread()
		onDyingThread(do)
	}()
	<-done
}

// In a killed server too, the other threads end while the device stays open.
func TestTheGuardEndsAConnectionOnlyAtADeath(t *testing.T) {
	mountpoint, connection := silentMount(t)
	release, err := Guard(mountpoint)
	if err != nil {
		t.Fatal(err)
	}
	if release(); awaitEnd(t, connection, 0) {
		t.Fatal("a guard that was released has ended the connection")
	}
	if onDyingThread(func() { release, err = guardThread(mountpoint) }); err != nil {
		t.Fatal(err)
	}
	defer release()
	if !awaitEnd(t, connection, time.Minute) {
		t.Error("the connection has outlived the thread")
	}
}
