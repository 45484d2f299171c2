package archive

import (
	"slices"
	"strings"
	"syscall"

	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// rules checks each record against those before it. Its methods return what is wrong, or "".
type rules struct {
	header *backupwire.Header
	totals backupwire.Totals
	// By their numbers: the partitions of directories and of linked files, and the lengths of blocks.
	directories, linked []int16
	blocks              []int32
	// The part of the latest node in which its next extent must lie.
	from, to int64
}

func (r *rules) admit(record *backupwire.Record) string {
	count(&r.totals, record)
	switch {
	case (record.Header != nil) != (r.header == nil):
		return "its header is out of place"
	case record.Header != nil:
		return r.admitHeader(record.Header)
	case record.Node != nil:
		return r.admitNode(record.Node)
	case record.Link != nil:
		return r.admitLink(record.Link)
	case record.Extent != nil:
		return r.admitExtent(record.Extent)
	case *record.Totals != r.totals || len(r.directories) == 0:
		return "its totals are not those of its records"
	}
	return ""
}

func (r *rules) admitHeader(header *backupwire.Header) string {
	r.header = &backupwire.Header{}
	for _, region := range header.Regions {
		if !partition.ID(region.Partition).Valid() || r.has(region.Partition) {
			return "a region has a bad number"
		}
		r.header.Regions = append(r.header.Regions, region)
	}
	if r.header = header; !r.has(header.GetOnly()) {
		return "it is of a region that it does not list"
	}
	return ""
}

func (r *rules) has(id int16) bool {
	return isGlobal(id) || slices.ContainsFunc(r.header.Regions, func(region *backupwire.Region) bool { return region.Partition == id })
}

func isGlobal(id int16) bool { return partition.ID(id) == partition.Global }

func (r *rules) admitNode(node *backupwire.Node) string {
	kind := node.Mode & syscall.S_IFMT
	switch {
	case len(r.directories) == 0:
		if kind != syscall.S_IFDIR || !isGlobal(node.Partition) {
			return "it does not start with the root"
		}
	case !r.canName(node.Directory, node.Name):
		return "a name is malformed, or its directory is missing"
	case !r.has(node.Partition), !isGlobal(r.directories[node.Directory]) && r.directories[node.Directory] != node.Partition:
		return "a file is in a partition in which it can't be"
	}
	if !wellFormed(node) || node.Policy != nil && !r.allowsPolicy(node) || node.Cues != nil && !allowsCues(node) {
		return "a file has attributes that none can have"
	}
	if r.from, r.to = 0, node.Size; kind == syscall.S_IFDIR {
		r.directories = append(r.directories, node.Partition)
	} else if node.Linked {
		r.linked = append(r.linked, node.Partition)
	}
	return ""
}

func (r *rules) canName(directory int64, name string) bool {
	return within(directory, r.directories) && namespace.CheckName(name) == nil
}

func within[T any](number int64, all []T) bool { return number >= 0 && number < int64(len(all)) }

func wellFormed(node *backupwire.Node) bool {
	for _, xattr := range node.Xattrs {
		if namespace.CheckXattrName(xattr.Name) != nil || len(xattr.Value) > namespace.MaxXattrValue {
			return false
		}
	}
	switch node.Mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		return node.Size >= 0 && node.Size <= namespace.MaxFileSize
	case syscall.S_IFLNK:
		return node.Size == 0 && node.Target != "" && len(node.Target) <= namespace.MaxTargetLength && !strings.ContainsRune(node.Target, 0)
	case syscall.S_IFDIR, syscall.S_IFIFO, syscall.S_IFSOCK, syscall.S_IFCHR, syscall.S_IFBLK:
		return node.Size == 0
	}
	return false
}

func (r *rules) allowsPolicy(node *backupwire.Node) bool {
	policy := partition.Policy{Rule: partition.Rule(node.Policy.Rule)}
	for _, id := range node.Policy.Partitions {
		policy.Partitions = append(policy.Partitions, partition.ID(id))
	}
	return node.Mode&syscall.S_IFMT == syscall.S_IFDIR && isGlobal(node.Partition) && policy.Valid()
}

func allowsCues(node *backupwire.Node) bool {
	saved := node.Cues
	cues := &namespace.Cues{Home: saved.Home, Copies: saved.Copies, Sites: saved.Sites, Group: saved.Group}
	if saved.Site != nil {
		cues.Site = &metawire.Policy{Rule: saved.Site.Rule, Partitions: saved.Site.Partitions}
	}
	return namespace.ValidCues(cues) && (saved.Sites <= 1 || isGlobal(node.Partition))
}

func (r *rules) admitLink(link *backupwire.Link) string {
	r.from, r.to = 0, 0
	if !r.canName(link.Directory, link.Name) || !within(link.File, r.linked) || r.linked[link.File] != r.directories[link.Directory] {
		return "a hard link is malformed, or leads nowhere"
	}
	return ""
}

func (r *rules) admitExtent(extent *backupwire.Extent) string {
	if content := extent.Content; content != nil {
		if extent.Block != int64(len(r.blocks)) || !matchesName(content) {
			return "a block does not match its name or its number"
		}
		r.blocks = append(r.blocks, int32(len(content.Data)))
	}
	switch length := int64(extent.Length); {
	case length <= 0 || extent.Offset < r.from || extent.Offset > r.to-length:
		return "an extent is out of order, or outside its file"
	case !within(extent.Block, r.blocks) || extent.BlockOffset < 0 || int64(extent.BlockOffset)+length > int64(r.blocks[extent.Block]):
		return "an extent's block is missing or too short"
	default:
		r.from = extent.Offset + length
		return ""
	}
}
