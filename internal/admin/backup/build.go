package backup

import (
	"fmt"
	"strconv"
	"syscall"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/wire/backupwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// building turns a backup's records into commands.
type building struct {
	*restoring
	cut        *cut
	stagingIno namespace.Ino

	// By their numbers in the backup.
	directories []*directory
	linked      []linkedFile
	stored      []*storedBlock

	file builtNode // the latest that is no directory; it gets its attributes after its extents
	keys map[int32]block.Key
}

type builtNode struct {
	*backupwire.Node
	session *session // nil if it is dropped
	ino     namespace.Ino
	class   block.Class
}

type linkedFile struct {
	ino    namespace.Ino
	ctime  int64
	weight int
}

// directory gets its attributes at the end, when nothing more changes its times.
type directory struct {
	builtNode
	path
	policy *metawire.Policy
	// For now it has the policy by which a new child goes where its command says.
	placing bool
	// If the cluster has it already, the names in it. What is to go there is built in a stand-in.
	existing map[string]found
}

func (r *restoring) build(c *cut, names map[string]found) (err error) {
	b := &building{restoring: r, cut: c, keys: map[int32]block.Key{}}
	if _, err := r.regions.policy(r.root.Policy); err != nil {
		return err
	}
	if b.stagingIno, err = r.makeStaging(c); err != nil {
		return err
	}
	if err := b.addStandIn(path{}, namespace.Root, names); err != nil {
		return err
	}
	if err := drain(r.reader, r.options.Progress, b.addRecord); err != nil {
		return err
	}
	b.finish(b.file)
	for _, dir := range b.directories {
		if dir.existing == nil && (dir.placing || dir.policy != nil) {
			dir.session.add(settingPolicy(dir.Ctime, dir.ino, dir.policy), commandWeight)
		}
		b.finish(dir.builtNode)
	}
	rename := &metawire.Rename{FromDir: namespace.Root, FromName: r.staging, ToDir: namespace.Root, ToName: r.staging + completeSuffix, NoReplace: true}
	return r.settle(at(time.Now().UnixNano(), metawire.Op{Rename: rename}))
}

func (b *building) addRecord(record *backupwire.Record) (err error) {
	if record.Extent == nil {
		b.finish(b.file)
		b.file = builtNode{}
	}
	switch {
	case record.Extent != nil:
		err = b.addExtent(record.Extent)
	case record.Node != nil:
		err = b.addNode(record.Node)
	default:
		err = b.addLink(record.Link)
	}
	if err != nil {
		return err
	}
	return b.ctx.Err()
}

func (b *building) finish(n builtNode) {
	if n.session == nil || n.Node == nil {
		return
	}
	weight := weightOf(n.Node)
	for _, command := range attributesOf(n.Node, n.ino) {
		n.session.add(command, weight)
	}
}

// addStandIn names it by the number of the directory that it stands for.
func (b *building) addStandIn(at path, existing namespace.Ino, names map[string]found) error {
	ino, err := b.global.create(&metawire.Create{Dir: b.stagingIno, Name: strconv.FormatInt(int64(existing), 10), Mode: syscall.S_IFDIR})
	b.directories = append(b.directories, &directory{builtNode: builtNode{session: b.global, ino: ino}, path: at, existing: names})
	return err
}

func (s *session) create(op *metawire.Create) (_ namespace.Ino, err error) {
	if op.Ino, err = s.newIno(); err == nil {
		s.add(at(0, metawire.Op{Create: op}), commandWeight+2*len(op.Target))
	}
	return op.Ino, err
}

func (b *building) addNode(node *backupwire.Node) error {
	parent := b.directories[node.Directory]
	place := path{&parent.path, node.Name}
	// A region's backup has the global directories that lead to it, and the cluster may have them too.
	if there, taken := parent.existing[node.Name]; taken && !b.holds(node.Partition) && isDir(node) && there.partition == partition.Global && namespace.IsDir(there.Inode) {
		names, err := b.cut.list(b.ctx, there.Ino)
		if err != nil {
			return err
		}
		return b.addStandIn(place, there.Ino, names)
	}
	to, err := b.regions.of(node.Partition)
	if err != nil {
		return err
	}
	built, dir := builtNode{Node: node}, &directory{path: place}
	if to != dropped && parent.session != nil {
		if dir.policy, err = b.regions.policy(node.Policy); err != nil {
			return err
		}
		if built, err = b.createNode(parent, node, to); err != nil {
			return err
		}
	}
	if isDir(node) {
		dir.builtNode = built
		b.directories = append(b.directories, dir)
	} else if b.file = built; node.Linked {
		b.linked = append(b.linked, linkedFile{built.ino, node.Ctime, weightOf(node)})
	}
	return nil
}

func (b *building) checkVacant(parent *directory, name string, isDir bool) error {
	if there, taken := parent.existing[name]; taken && (!isDir || !namespace.IsDir(there.Inode) || there.Size > 0) {
		return fmt.Errorf("%s is there already, and a restore overwrites nothing; move it away, or restore into a new cluster", &path{&parent.path, name})
	}
	return nil
}

func (b *building) createNode(parent *directory, node *backupwire.Node, to partition.ID) (built builtNode, err error) {
	if err := b.checkVacant(parent, node.Name, isDir(node)); err != nil {
		return built, err
	}
	if built.session, err = b.session(to); err != nil {
		return built, err
	}
	boundary := built.session != parent.session
	if parent.placing != boundary {
		policy := &metawire.Policy{}
		if parent.placing = boundary; boundary {
			policy.Rule = int8(partition.AtCreator)
		}
		parent.session.add(settingPolicy(0, parent.ino, policy), commandWeight)
	}
	cues := b.regions.cues(node, to)
	built.Node, built.class = node, namespace.ClassFor(cues)
	built.ino, err = parent.session.create(&metawire.Create{
		Dir: parent.ino, Name: node.Name, Mode: node.Mode & syscall.S_IFMT, Device: node.Device, Target: node.Target, Home: int16(to),
		Cues: cues, ExactCues: true,
	})
	if err == nil && boundary {
		b.global.add(at(0, metawire.Op{SetStubOwner: &metawire.SetStubOwner{Ino: built.ino, UID: node.UID}}), commandWeight)
		built.session.open.after[b.global.open] = true
	}
	return built, err
}

func (b *building) addLink(link *backupwire.Link) error {
	dir, file := b.directories[link.Directory], b.linked[link.File]
	if dir.session != nil {
		dir.session.add(at(file.ctime, metawire.Op{Link: &metawire.Link{Ino: file.ino, Dir: dir.ino, Name: link.Name}}), file.weight)
	}
	return b.checkVacant(dir, link.Name, false)
}
