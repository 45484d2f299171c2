package posix

import (
	"errors"
	"os"
	"os/exec"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"globalfs/internal/testing/testcluster"
)

// lockRange locks to the end of the file if the length is 0.
func lockRange(file *os.File, command int, kind int16, start, length int64) error {
	return unix.FcntlFlock(file.Fd(), command, &unix.Flock_t{Type: kind, Start: start, Len: length})
}

// A lockFamily is one of Linux's three kinds of lock, taken exclusively on a whole file.
type lockFamily struct {
	name               string
	try, await, unlock func(*os.File) error
}

func fcntlFamily(name string, try, await int) lockFamily {
	with := func(command int, kind int16) func(*os.File) error {
		return func(file *os.File) error { return lockRange(file, command, kind, 0, 0) }
	}
	return lockFamily{name, with(try, unix.F_WRLCK), with(await, unix.F_WRLCK), with(try, unix.F_UNLCK)}
}

func flockWith(how int) func(*os.File) error {
	return func(file *os.File) error { return unix.Flock(fd(file), how) }
}

var (
	flocks       = lockFamily{"flock", flockWith(unix.LOCK_EX | unix.LOCK_NB), flockWith(unix.LOCK_EX), flockWith(unix.LOCK_UN)}
	ofdLocks     = fcntlFamily("ofd", unix.F_OFD_SETLK, unix.F_OFD_SETLKW)
	processLocks = fcntlFamily("process", unix.F_SETLK, unix.F_SETLKW)
	lockFamilies = []lockFamily{flocks, ofdLocks, processLocks}
)

func TestALockIsWaitedForUntilUnlockOrClose(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for _, family := range lockFamilies {
			for _, release := range []func(*os.File) error{family.unlock, (*os.File).Close} {
				holder, waiter := open(t, a+family.name, os.O_RDWR|os.O_CREATE), open(t, b+family.name, os.O_RDWR)
				must(t, family.try(holder))
				expectError(t, family.name, family.try(waiter), unix.EAGAIN)
				waiting := inBackground(func() error { return family.await(waiter) })
				awaitBlocked(t, waiting.thread)
				must(t, release(holder))
				must(t, <-waiting.done)
				expectError(t, family.name, family.try(open(t, a+family.name, os.O_RDWR)), unix.EAGAIN)
				must(t, family.unlock(waiter))
			}
		}
	})
}

func TestALockIsFreeWhenCloseReturns(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for _, family := range lockFamilies {
			for turn := range 8 {
				file := open(t, []string{a, b}[turn%2]+family.name, os.O_RDWR|os.O_CREATE)
				must(t, family.try(file))
				must(t, file.Close())
			}
		}
	})
}

func TestALockOutlastsTheCloseOfADuplicate(t *testing.T) {
	inEveryLayout(t, func(t *testing.T, a, b string) {
		for _, family := range []lockFamily{flocks, ofdLocks} {
			holder, other := open(t, a+family.name, os.O_RDWR|os.O_CREATE), open(t, b+family.name, os.O_RDWR)
			must(t, family.try(holder))
			duplicate, err := unix.FcntlInt(holder.Fd(), unix.F_DUPFD_CLOEXEC, 0)
			must(t, err)
			must(t, unix.Close(duplicate))
			expectError(t, family.name, family.try(other), unix.EAGAIN)
			must(t, holder.Close())
			must(t, family.try(other))
		}
	})
}

func TestLocksGuardACounter(t *testing.T) {
	const rounds = 5
	count := func(path string, family lockFamily) error {
		file, err := os.OpenFile(path, os.O_RDWR, 0)
		if err != nil {
			return err
		}
		counter := []byte{0}
		locked := family.await(file)
		_, read := file.ReadAt(counter, 0)
		counter[0]++
		_, wrote := file.WriteAt(counter, 0)
		return errors.Join(locked, read, wrote, file.Close())
	}
	inLayouts(t, func(t *testing.T, a, b string) {
		for _, family := range []lockFamily{flocks, ofdLocks} {
			write(t, a+family.name, []byte{0})
			var jobs []func() error
			for _, dir := range []string{a, a, b} {
				jobs = append(jobs, func() (err error) {
					for range rounds {
						err = errors.Join(err, count(dir+family.name, family))
					}
					return err
				})
			}
			mustTogether(t, jobs...)
			expectContent(t, b+family.name, []byte{byte(rounds * len(jobs))})
		}
	}, oneRegion, homeAndAway, everywhere)
}

// The kernel reports a last close late, and may give the next open file the same lock owner.
func TestACloseTakesNoLockOfTheNextOpenFile(t *testing.T) {
	a, _ := everywhere.newDir(cluster(t))
	for _, family := range []lockFamily{flocks, ofdLocks} {
		rival := open(t, a+family.name, os.O_RDWR|os.O_CREATE)
		for range 300 {
			file := open(t, a+family.name, os.O_RDWR)
			must(t, family.await(file))
			expectError(t, family.name, family.try(rival), unix.EAGAIN)
			must(t, file.Close())
		}
	}
}

func TestRangeLocksSplitAndMerge(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		for _, set := range []int{unix.F_SETLK, unix.F_OFD_SETLK} {
			name := strconv.Itoa(set)
			holder, asker := open(t, a+name, os.O_RDWR|os.O_CREATE), open(t, b+name, os.O_RDWR)
			expectAt := func(offset int64, want unix.Flock_t) {
				t.Helper()
				found := unix.Flock_t{Type: unix.F_WRLCK, Start: offset, Len: 1}
				must(t, unix.FcntlFlock(asker.Fd(), unix.F_GETLK, &found))
				expect(t, "lock", found, want)
			}
			must(t, lockRange(holder, set, unix.F_WRLCK, 0, 100))
			must(t, lockRange(holder, set, unix.F_UNLCK, 20, 10))
			must(t, lockRange(holder, set, unix.F_RDLCK, 50, 10))
			expectAt(0, unix.Flock_t{Type: unix.F_WRLCK, Start: 0, Len: 20})
			expectAt(25, unix.Flock_t{Type: unix.F_UNLCK, Start: 25, Len: 1})
			expectAt(30, unix.Flock_t{Type: unix.F_WRLCK, Start: 30, Len: 20})
			expectAt(59, unix.Flock_t{Type: unix.F_RDLCK, Start: 50, Len: 10})

			must(t, lockRange(asker, set, unix.F_RDLCK, 50, 10))
			expectError(t, "upgrading a shared range", lockRange(holder, set, unix.F_WRLCK, 20, 0), unix.EAGAIN)
			must(t, flocks.try(asker)) // the families don't see each other
			must(t, lockRange(asker, set, unix.F_UNLCK, 0, 0))
			must(t, lockRange(holder, set, unix.F_WRLCK, 20, 0))
			expectAt(1<<40, unix.Flock_t{Type: unix.F_WRLCK, Start: 0, Len: 0})
		}
	}, homeAndAway, awayAndHome, everywhere)
}

func TestWhichCloseEndsALock(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		for _, family := range lockFamilies {
			holder, rival := open(t, a+family.name, os.O_RDWR|os.O_CREATE), open(t, b+family.name, os.O_RDWR)
			must(t, family.try(holder))
			duplicate, err := unix.Dup(fd(holder))
			must(t, errors.Join(err, unix.Close(duplicate), open(t, a+family.name, os.O_RDONLY).Close()))
			// A process's locks end with any of its descriptors, and the others with the last of their own.
			if family.name == processLocks.name {
				must(t, family.try(rival))
			} else {
				expectError(t, family.name, family.try(rival), unix.EAGAIN)
			}
		}
	}, awayAndHome, everywhere)
}

func TestSharedFlocksConvert(t *testing.T) {
	a, b := everywhere.newDir(cluster(t))
	first, second := open(t, a+"f", os.O_RDONLY|os.O_CREATE), open(t, b+"f", os.O_RDONLY)
	must(t, errors.Join(unix.Flock(fd(first), unix.LOCK_SH), unix.Flock(fd(second), unix.LOCK_SH)))
	convert := func(file *os.File) func() error {
		return func() error { return errors.Join(flocks.await(file), flocks.unlock(file)) }
	}
	mustTogether(t, convert(first), convert(second))
}

func TestASignalEndsTheWaitForALock(t *testing.T) {
	inLayouts(t, func(t *testing.T, a, b string) {
		holder := open(t, a+"f", os.O_RDWR|os.O_CREATE)
		must(t, flocks.try(holder))
		// flock(1) ends its wait with a timer's signal.
		result := testcluster.RunCommand(t, exec.Command("flock", "--timeout", "0.1", "--conflict-exit-code", "9", b+"f", "true"))
		expect(t, "result", result.Untimed(), testcluster.Result{Code: 9})

		// After a handler with SA_RESTART, as all of Go's are, the wait goes on.
		waiter := open(t, b+"f", os.O_RDWR)
		waiting := inBackground(func() error { return flocks.await(waiter) })
		for range 3 {
			awaitBlocked(t, waiting.thread)
			must(t, waiting.alarm())
		}
		must(t, flocks.unlock(holder))
		must(t, <-waiting.done)
		expectError(t, "the former holder", flocks.try(holder), unix.EAGAIN)
	}, homeAndAway, everywhere)
}
