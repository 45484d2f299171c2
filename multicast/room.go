package multicast

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"globalfs/multicast/checkpoint"
)

const (
	// Holds what both logs gain before they are trimmed, and what the state gains before its growth is stopped.
	logRoom = 80 << 20
	// A checkpoint is given up before it takes these last bytes, without which the next log write would fail.
	lastRoom = 16 << 20

	roomCheckInterval = 100 * time.Millisecond
)

// CheckpointRoom returns the free space that the node in dir needs for its next checkpoint, and for the
// longer log that a large state brings.
func CheckpointRoom(dir string) uint64 {
	info, err := os.Stat(filepath.Join(dir, checkpoint.FileName))
	if err != nil {
		return 0
	}
	return 2 * uint64(info.Size())
}

// Cramped reports whether the disk is so full that the state must not grow. It is cheap.
func (n *Node) Cramped() bool { return n.applier.room.isCramped() }

// room watches the free space of a node's directory.
type room struct {
	dir       string
	checkedAt atomic.Pointer[time.Time]
	cramped   atomic.Bool
}

// free knows no limit for a node without a directory.
func (r *room) free() uint64 {
	var stat unix.Statfs_t
	if unix.Statfs(r.dir, &stat) != nil || stat.Blocks == 0 {
		return math.MaxUint64
	}
	return stat.Bavail * uint64(stat.Frsize)
}

func (r *room) isCramped() bool {
	if last := r.checkedAt.Load(); last == nil || time.Since(*last) > roomCheckInterval {
		r.checkedAt.Store(new(time.Now()))
		r.cramped.Store(r.free() < logRoom+CheckpointRoom(r.dir))
	}
	return r.cramped.Load()
}

// spare fails as a full disk does, but while the logs still have room.
func (r *room) spare() error {
	if r.free() < lastRoom {
		return syscall.ENOSPC
	}
	return nil
}

func isFull(err error) bool { return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) }
