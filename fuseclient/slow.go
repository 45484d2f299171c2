package fuseclient

import (
	"cmp"
	"fmt"
	"sync"
	"time"

	"globalfs/internal/clientcore"
)

// An outage makes every request slow, so no more than this many are logged in a second.
const maxSlowLines = 10

const opSetLockWaiting = 33

var operationNames = map[uint32]string{
	1: "lookup", 3: "stat", 4: "setattr", 5: "readlink", 6: "symlink", 8: "mknod", 9: "mkdir", 10: "unlink", 11: "rmdir", 12: "rename",
	13: "link", 14: "open", 15: "read", 16: "write", 17: "statfs", 20: "fsync", 21: "setxattr", 22: "getxattr", 23: "listxattr",
	24: "removexattr", 25: "close", 27: "opendir", 28: "readdir", 30: "fsync", 31: "getlk", 32: "lock", 35: "create", 39: "ioctl",
	43: "fallocate", 44: "readdir", 45: "rename", 46: "lseek", 47: "copy_file_range",
}

// slowLog limits the lines about slow requests.
type slowLog struct {
	threshold time.Duration

	mu              sync.Mutex
	second          time.Time
	lines, unlogged int
}

// admit reports whether a line may be written, and how many have been left out before it.
func (s *slowLog) admit() (leftOut int, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.second) > time.Second {
		s.second, s.lines = time.Now(), 0
	}
	if s.lines++; s.lines > maxSlowLines {
		s.unlogged++
		return 0, false
	}
	leftOut, s.unlogged = s.unlogged, 0
	return leftOut, true
}

func (c *call) Value(key any) any {
	if key == (clientcore.WaitsKey{}) {
		return &c.waits
	}
	return c.request.Value(key)
}

func (c *call) logIfSlow() {
	took := time.Since(c.began)
	if took < c.fs.slow.threshold || c.opcode == opSetLockWaiting {
		return
	}
	if leftOut, ok := c.fs.slow.admit(); ok {
		c.fs.log.Warn("an operation was slow", "operation", cmp.Or(operationNames[c.opcode], fmt.Sprint(c.opcode)), "inode", c.ref.Ino, "pid", c.thread,
			"took", took.Round(time.Millisecond), "waited_for", cmp.Or(c.waits.String(), "this machine"), "left_out_before", leftOut)
	}
}
