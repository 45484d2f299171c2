// Package control is how commands talk to the mount that serves a path: through extended attributes
// that are never stored or listed. So they need no cluster file, and run with their user's permissions.
package control

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"
)

// The attributes. The first three are read and hold JSON.
const (
	InfoXattr   = "system.globalfs.info"
	StatsXattr  = "system.globalfs.stats"
	PlacedXattr = "system.globalfs.placed"
	// Reading this is a request. It gives the number of updates ever lost.
	DrainXattr = "system.globalfs.drain"
	// Setting this is a request.
	ChildrenXattr = "system.globalfs.children"
	// Reading this, with a partition's name after it, is a request. Were it set, the kernel would lock
	// the directory until the whole tree has moved.
	PlacePrefix = "system.globalfs.place."
)

const maxValue = 64 << 10

// Get decodes the JSON that the mount gives for an attribute of path.
func Get(path, attribute string, value any) error {
	buffer := make([]byte, maxValue)
	n, err := unix.Getxattr(path, attribute, buffer)
	if err != nil {
		return explain(path, err, nil)
	}
	return json.Unmarshal(buffer[:n], value)
}

// Drain returns when all that was written through a mount is durable, with the number of updates that it has ever lost.
func Drain(mountpoint string) (lost uint64, err error) {
	err = Get(mountpoint, DrainXattr, &lost)
	return lost, err
}

// Place puts a directory and all in it in a partition. Only the end of the process stops it.
func Place(dir, partition string) error {
	_, err := unix.Getxattr(dir, PlacePrefix+partition, nil)
	unknown := fmt.Sprintf("there is no region %q; use \"global\" or one that \"globalfs status\" lists", partition)
	return explain(dir, err, map[unix.Errno]string{
		unix.ENXIO:  unknown,
		unix.ERANGE: unknown,
		unix.EINVAL: "it is the root, or is below a local directory or one with .KeepTogether, whose partition it shares, or some of it has .RepSites above 1; " +
			"place a directory whose parent is global, and see \"globalfs info\" for its cues",
		unix.EXDEV: "a hard link leads out of the tree, or out of a part of it that is placed by itself; " +
			"replace such links by copies (\"find -type f -links +1\" lists them), and run this again to go on",
		unix.EBUSY: "it is being placed elsewhere, or keeps getting children in other regions, or too many moves are unfinished; " +
			"stop that, and run this again to go on",
		unix.EPERM:        "it, or a part of it that is placed by itself, belongs to another user; run this as the owner or as root",
		unix.ENOSPC:       "the destination is full; make room, and run this again to go on",
		unix.EHOSTUNREACH: "a region that it needs is unreachable; see \"globalfs status\", and run this again to go on",
		unix.ETIMEDOUT:    "a region or a mount that it needs did not answer in time; see \"globalfs status\", and run this again to go on",
	})
}

// PlaceChildren sets where a directory places its new children.
func PlaceChildren(dir, policy string) error {
	return explain(dir, unix.Setxattr(dir, ChildrenXattr, []byte(policy), 0), map[unix.Errno]string{
		unix.ENXIO:  fmt.Sprintf("there is no region or policy %q; use \"global\", \"creator\", \"hash\" or a region that \"globalfs status\" lists", policy),
		unix.EINVAL: "it is in a region's partition or has .KeepTogether, so its children stay with it; use a global directory without that cue",
	})
}

var causes = map[unix.Errno]string{
	unix.ENOTSUP:      "it is not on a GlobalFS mount; give a path below one",
	unix.ENODATA:      "it is not on a GlobalFS mount; give a path below one",
	unix.ENOENT:       "there is no such file or directory; check the path",
	unix.EROFS:        "its mount is read-only; use another",
	unix.ENOTDIR:      "it is not a directory; give a directory",
	unix.EPERM:        "it belongs to another user; run this as its owner or as root",
	unix.EHOSTUNREACH: "a region that it needs is unreachable; see \"globalfs status\"",
	unix.ETIMEDOUT:    "a region that it needs did not answer in time; see \"globalfs status\" and \"globalfs info\"",
}

func explain(path string, err error, particular map[unix.Errno]string) error {
	if err == nil {
		return nil
	}
	errno, _ := errors.AsType[unix.Errno](err)
	if errno == unix.EINVAL && errors.Is(unix.Access(path, unix.F_OK), unix.EINVAL) {
		return fmt.Errorf("%s: it has a cue that is bad or can't be met; the mount's log says why", strconv.Quote(path))
	}
	for _, known := range []map[unix.Errno]string{particular, causes} {
		if cause, found := known[errno]; found {
			return fmt.Errorf("%s: %s", strconv.Quote(path), cause)
		}
	}
	return fmt.Errorf("%s: %w", strconv.Quote(path), err)
}
