package clientcore

import (
	"context"

	"globalfs/datastore/block"
	"globalfs/metareplica/namespace"
)

// A public file that has been forgotten is written under its writer's key, which only costs sharing.
const knownPublicFiles = 1 << 16

// noteOpened remembers whether a file was public when it was last opened. Anybody could then have opened it too.
func (b *blocks) noteOpened(inode *namespace.Inode) {
	if namespace.IsPublic(inode) {
		b.public.Add(inode.Ino, struct{}{})
	} else {
		b.public.Remove(inode.Ino)
	}
}

// keyFor returns the key that names what a user writes to a file.
func (b *blocks) keyFor(ctx context.Context, file namespace.Ino, uid int32) (block.Key, error) {
	if b.public.Contains(file) {
		return block.PublicKey, nil
	}
	return b.ownerKey(ctx, uid)
}
