package campaign

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/ledger"
	"globalfs/experiments/internal/tree"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/history/bank"
)

const (
	thinkTime = 60 * time.Millisecond
	// A worker keeps changing this many of its files, and leaves the older ones to be verified.
	activeFiles = 16
	// Extended attributes go into the log and the state, so they make checkpoints frequent and long.
	ballastFiles = 100
	ballastBytes = 60 << 10
)

// What a call may fail with: its mount has died, or its partition is out of reach.
var expectedErrors = []syscall.Errno{syscall.ENOTCONN, syscall.ECONNABORTED, syscall.ETIMEDOUT, syscall.EHOSTUNREACH}

// tally counts how the workers' steps went.
type tally struct {
	mu         sync.Mutex
	Succeeded  map[string]int `json:"succeeded"`
	Failed     map[string]int `json:"failed"`
	Errors     map[string]int `json:"errors"`
	Slowest    float64        `json:"slowest_seconds"`
	unexpected []error
}

func (t *tally) note(step, region string, start time.Time, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.Slowest = max(t.Slowest, time.Since(start).Seconds())
	if err == nil {
		t.Succeeded[step]++
		return
	}
	t.Failed[step]++
	errno, _ := errors.AsType[syscall.Errno](err)
	if slices.Contains(expectedErrors, errno) && !errors.Is(err, bank.ErrBroken) {
		t.Errors[unix.ErrnoName(errno)]++
	} else if len(t.unexpected) < 10 {
		t.unexpected = append(t.unexpected, fmt.Errorf("at %s, in %s: %w", time.Now().Format(time.TimeOnly), region, err))
	}
}

// worker changes files of its own through one region's mount.
type worker struct {
	*campaign
	region string
	dirs   []string // it renames files between them, if there are several
	random *rand.Rand
	active []*ledger.File
	// The kernel runs one rename at a time on a mount. One that waits for its turn must not count as under way.
	renaming *sync.Mutex
}

// onMount calls step again and again, whenever the region has a mount.
func (c *campaign) onMount(ctx context.Context, region string, step func(*ledger.Mount)) {
	for lab.Pause(ctx, thinkTime) == nil {
		if mount, err := c.OpenMount(region); err == nil {
			step(mount)
			_ = mount.Close()
		}
	}
}

func (w *worker) step(mount *ledger.Mount) {
	start, roll := time.Now(), w.random.IntN(10)
	var file *ledger.File
	if len(w.active) > 0 {
		i := w.random.IntN(len(w.active))
		file = w.active[i]
		w.active = slices.Delete(w.active, i, i+1)
	}
	var name string
	var err error
	switch {
	case file == nil || roll < 3:
		if file != nil && len(w.active) < activeFiles {
			w.active = append(w.active, file)
		}
		name = "create and fsync"
		file, err = w.files.Create(mount, w.dirs[w.random.IntN(len(w.dirs))], w.size())
	case roll == 3:
		name, err, file = "unlink and fsync", file.Remove(mount), nil
	case roll == 4:
		name, err = "read", file.Check(mount)
	case roll == 5 || len(w.dirs) == 1:
		name, err = "extend and fsync", file.Extend(mount, w.size())
	default:
		name, err = "rename across partitions and fsync", w.rename(mount, file)
	}
	if w.tally.note(name, w.region, start, err); err == nil && file != nil {
		w.active = append(w.active, file)
	}
}

// size is mostly small, and now and then takes several blocks.
func (w *worker) size() int {
	if w.random.IntN(40) == 0 {
		return 1 + w.random.IntN(1<<20)
	}
	return 1 + w.random.IntN(16<<10)
}

func (w *worker) rename(mount *ledger.Mount, file *ledger.File) error {
	to := w.dirs[(slices.Index(w.dirs, file.Dir())+1+w.random.IntN(len(w.dirs)-1))%len(w.dirs)]
	involves := []string{devdir.MountName(w.region)}
	for _, region := range []string{w.region, w.partitions[file.Dir()], w.partitions[to]} {
		involves = append(append(involves, region), w.NodesOf(region)...)
	}
	w.renaming.Lock()
	end := w.watch.begin(renaming, involves)
	err := file.Rename(mount, to)
	end(err)
	if w.renaming.Unlock(); err != nil {
		return err
	}
	return file.SyncDir(mount)
}

// ballast returns a step that rewrites a large attribute: mostly in the region's partition, and else in the global one.
func (c *campaign) ballast(region string) (func(*ledger.Mount), error) {
	local, errLocal := c.MakeDir(region, "ballast")
	global, errGlobal := c.MakeDir(cluster.Global, "ballast-"+region)
	value, count := tree.Content(region, ballastBytes), 0
	return func(mount *ledger.Mount) {
		count++
		dir, start := local, time.Now()
		if count%20 == 0 {
			dir = global
		}
		c.tally.note("set a large attribute", region, start, mount.With(fmt.Sprint(dir, "/", count%ballastFiles), os.O_WRONLY|os.O_CREATE, func(file *os.File) error {
			return os.NewSyscallError("setxattr", unix.Fsetxattr(int(file.Fd()), "user.ballast", value, 0))
		}))
	}, errors.Join(errLocal, errGlobal)
}
