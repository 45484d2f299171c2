package posix

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"golang.org/x/sys/unix"
)

// together runs the jobs at the same time, and returns each one's error.
func together(jobs ...func() error) []error {
	errs := make([]error, len(jobs))
	var running sync.WaitGroup
	for i, job := range jobs {
		running.Go(func() { errs[i] = job() })
	}
	running.Wait()
	return errs
}

func mustTogether(t *testing.T, jobs ...func() error) {
	t.Helper()
	must(t, errors.Join(together(jobs...)...))
}

// background is a job on a thread of its own, which ends with the job.
type background struct {
	thread int
	done   chan error
}

func inBackground(job func() error) background {
	thread, done := make(chan int), make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		thread <- unix.Gettid()
		done <- job()
	}()
	return background{<-thread, done}
}

type user struct {
	uid, gid int
	groups   []int
}

const team = 3000

var (
	root  = user{}
	alice = user{1001, 1001, []int{team}}
	bob   = user{1002, 1002, []int{team}}
	carol = user{1003, 1003, nil}
)

// do runs a job as the user. The raw calls change only the job's thread.
func (u user) do(job func() error) error {
	return <-inBackground(func() error {
		if err := unix.Setgroups(u.groups); err != nil {
			return fmt.Errorf("only root can act as another user: %v", err) //nolint:errorlint // it must not pass for the job's errno
		}
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESGID, uintptr(u.gid), uintptr(u.gid), uintptr(u.gid))
		_, _, _ = unix.RawSyscall(unix.SYS_SETRESUID, uintptr(u.uid), uintptr(u.uid), uintptr(u.uid))
		return job()
	}).done
}
