package namespace

import (
	"syscall"

	"globalfs/internal/wire/metawire"
)

// PublicXattr marks a directory that has been declared public, and all that is made below it.
// Only root may set it, or one user could make the files of another guessable.
const PublicXattr = "security.globalfs.public"

// IsPublic reports whether an inode has the mark, and a mode that lets everybody read it.
func IsPublic(inode *Inode) bool {
	_, marked := Xattr(inode, PublicXattr)
	return marked && inode.Mode&syscall.S_IROTH != 0
}

// inheritPublic marks a new file or directory. A directory that is closed passes nothing on.
func inheritPublic(inode, dir *Inode) {
	if IsPublic(dir) && (IsRegular(inode) || IsDir(inode)) {
		editExtra(inode, func(extra *metawire.Extra) { extra.Xattrs = []*metawire.Xattr{{Name: PublicXattr}} })
	}
}
