package fuseclient

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// The host's sync waits for every mount, and no signal ends that. A queue holds about a second's work.
const syncfsPatience = 10 * time.Second

// drain returns when all that the mount has done is durable, with the stores in its mappings.
func (c *call) drain() error {
	return errors.Join(c.fs.kernel.flushAll(c), c.fs.core.Drain(c))
}

// syncfs follows the kernel's write-back of all mappings. Like ext4, it reports each loss once.
func (fs *fileSystem) syncfs() fuse.Status {
	fs.device.passTurn()
	ctx, cancel := context.WithTimeout(context.Background(), syncfsPatience)
	defer cancel()
	err := fs.core.Drain(ctx)
	if lost := fs.core.Stats().LostUpdates; fs.lossesSynced.Swap(lost) < lost {
		err = fmt.Errorf("updates were lost: %w", syscall.EIO)
	}
	if err == nil {
		return fuse.OK
	}
	fs.log.Warn("a sync has returned before all was stored", "error", err)
	if errors.Is(err, context.DeadlineExceeded) {
		return fuse.Status(syscall.ETIMEDOUT)
	}
	return statusOfError(err)
}
