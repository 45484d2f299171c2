package fuseclient

import (
	"encoding/json"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"globalfs/client"
	"globalfs/internal/clientcore"
)

// place lasts as long as the move does, and stops when its process is killed.
func (c *call) place(h *fuse.InHeader, partition string) error {
	if c.fs.readOnly() {
		return syscall.EROFS // the kernel takes the request for a read
	}
	defer c.fs.placing.Delete(c.ref.Ino)
	return c.fs.core.PlaceIn(c, callerOf(h, true), c.ref, partition, func(placed clientcore.Placed) {
		c.fs.placing.Store(c.ref.Ino, client.PlaceProgress(placed))
	})
}

func (c *call) placed() ([]byte, error) {
	placed, found := c.fs.placing.Load(c.ref.Ino)
	if !found {
		return nil, syscall.ENODATA
	}
	return json.Marshal(placed)
}
