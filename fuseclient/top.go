package fuseclient

import (
	"context"
	"fmt"
	"path"
	"strings"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
)

// rootNode is the kernel's id for the top of a mount. Any other node id is the inode number, or an alias's.
const rootNode = 1

// findTop returns the directory that a mount shows. It follows no symbolic link, which could lead anywhere.
func findTop(ctx context.Context, core *clientcore.Client, subdir string) (clientcore.Ref, error) {
	top := clientcore.Root
	for name := range strings.FieldsFuncSeq(path.Clean("/"+subdir), func(r rune) bool { return r == '/' }) {
		_, child, err := core.Lookup(ctx, top, name)
		if err == nil && !namespace.IsDir(child.Inode) {
			err = syscall.ENOTDIR
		}
		if err != nil {
			return top, fmt.Errorf("cannot mount %q: at %q: %w; name a directory, by a path without symbolic links", subdir, name, err)
		}
		top = child.Ref()
	}
	return top, nil
}
