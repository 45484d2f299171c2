package fusedev

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/moby/sys/mountinfo"
)

const maxSymlinks = 40

// MountsBelow returns the GlobalFS mountpoints at or below dir, dead or alive. It reads only the mount table.
func MountsBelow(dir string) ([]string, error) {
	path, err := realPath(dir)
	if err != nil {
		return nil, err
	}
	mounts, err := mountinfo.GetMounts(mountinfo.FSTypeFilter(plainFSType, blockFSType))
	if err != nil {
		return nil, tableError(err)
	}
	var found []string
	for _, m := range mounts {
		if strings.HasPrefix(m.Mountpoint+"/", strings.TrimSuffix(path, "/")+"/") {
			found = append(found, m.Mountpoint)
		}
	}
	return found, nil
}

// lookUp returns the mountpoint as the mount table spells it, and the topmost mount there, if any.
func lookUp(mountpoint string) (path string, top *mountinfo.Info, err error) {
	if path, err = realPath(mountpoint); err != nil {
		return "", nil, err
	}
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) { return m.Mountpoint != path, false })
	if err != nil {
		return "", nil, tableError(err)
	}
	if len(mounts) > 0 {
		top = mounts[len(mounts)-1]
	}
	return path, top, nil
}

func tableError(err error) error {
	return fmt.Errorf("cannot read the mount table: %w; check that /proc is mounted", err)
}

// realPath resolves symbolic links without a stat of the last name, which a mount's server would have to answer.
// A path that leads nowhere comes back as far as it was resolved.
func realPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	for range maxSymlinks {
		parent, err := filepath.EvalSymlinks(filepath.Dir(path))
		if err != nil {
			break
		}
		path = filepath.Join(parent, filepath.Base(path))
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if path = filepath.Clean(target); !filepath.IsAbs(target) {
			path = filepath.Join(parent, target)
		}
	}
	return path, nil
}
