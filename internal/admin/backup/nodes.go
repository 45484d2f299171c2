package backup

import (
	"slices"
	"strconv"
	"strings"
	"syscall"

	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// path names a file in errors. The root's has nothing above it.
type path struct {
	above *path
	name  string
}

// String quotes the path.
func (p *path) String() string {
	var names []string
	for ; p.above != nil; p = p.above {
		names = append(names, p.name)
	}
	slices.Reverse(names)
	return strconv.Quote("/" + strings.Join(names, "/"))
}

func partitionNamed(members *config.Cluster, name string) (partition.ID, error) {
	if name == partition.GlobalName {
		return partition.Global, nil
	}
	region, err := members.RegionNamed(name)
	return region.ID, err
}

func isDir(node *backupwire.Node) bool { return node.Mode&syscall.S_IFMT == syscall.S_IFDIR }

// nodeOf leaves the directory's number to the caller.
func nodeOf(f found) *backupwire.Node {
	extra := namespace.ExtraOf(f.Inode)
	node := &backupwire.Node{
		Name: f.name, Partition: int16(f.partition), Mode: f.Mode, UID: f.UID, Gid: f.Gid, Atime: f.Atime, Mtime: f.Mtime, Ctime: f.Ctime,
		Target: extra.Target, Device: extra.Device, Cues: savedCues(extra.Cues), Linked: !namespace.IsDir(f.Inode) && f.Nlink > 1,
	}
	if namespace.IsRegular(f.Inode) {
		node.Size = f.Size
	}
	for _, xattr := range extra.Xattrs {
		node.Xattrs = append(node.Xattrs, &backupwire.Xattr{Name: xattr.Name, Value: xattr.Value})
	}
	if extra.Policy != nil {
		node.Policy = &backupwire.Policy{Rule: extra.Policy.Rule, Partitions: extra.Policy.Partitions}
	}
	return node
}

var root = &namespace.Caller{}

// at returns root's command. Its time becomes the ctime of what it changes.
func at(time int64, op metawire.Op) *metawire.Command {
	return &metawire.Command{Op: &op, Caller: root, Time: time}
}

// attributesOf returns the commands that give an inode a node's attributes, but for its policy.
// The extended ones come last, as a change of owner or size takes a program's capabilities.
func attributesOf(node *backupwire.Node, ino namespace.Ino) []*metawire.Command {
	set := &metawire.SetAttr{Ino: ino, Mode: &node.Mode, UID: &node.UID, Gid: &node.Gid, Atime: &node.Atime, Mtime: &node.Mtime}
	if node.Size > 0 {
		set.Size = &node.Size
	}
	commands := []*metawire.Command{at(node.Ctime, metawire.Op{SetAttr: set})}
	for _, xattr := range node.Xattrs {
		commands = append(commands, at(node.Ctime, metawire.Op{SetXattr: &metawire.SetXattr{Ino: ino, Name: xattr.Name, Value: &xattr.Value}}))
	}
	return commands
}

// weightOf bounds the bytes of a command on a node's inode, and of the reply, which has all of the inode.
func weightOf(node *backupwire.Node) int {
	weight := commandWeight + len(node.Target)
	for _, xattr := range node.Xattrs {
		weight += 8 + len(xattr.Name) + len(xattr.Value)
	}
	return weight
}

func settingPolicy(time int64, dir namespace.Ino, policy *metawire.Policy) *metawire.Command {
	if policy == nil {
		policy = &metawire.Policy{}
	}
	return at(time, metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: dir, Policy: policy}})
}
