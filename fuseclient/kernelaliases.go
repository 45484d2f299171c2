package fuseclient

import (
	"context"
	"iter"
	"sync/atomic"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// A request tells only of its node, and nothing of the path that led there. So an inode that is reached under
// cues gets a further node, an alias, which remembers them. All nodes of an inode show its number, and share its
// locks, as those are the client's. The kernel caches each on its own: see updatedThrough.

// No inode's number has this bit.
const aliasBit node = 1 << 63

// nodeKey says which node an entry leads to.
//
// The kernel lets a directory's node have one name only, and moves it when it meets another. So each place
// and spelling of a cue has its own tree of directories, which keeps ".." and getcwd steady. Other files can
// have many names, and those with equal cues share a node, and so their pages.
type nodeKey struct {
	ino  namespace.Ino
	cues cue.Set
	// For a cue these are its directory's node and its name. For a directory below one, under is the cue's node.
	under node
	name  string
}

func (key nodeKey) isPlain() bool { return key.cues == cue.Set{} }

// alias never changes.
type alias struct {
	nodeKey
	values context.Context // carries the cues
}

// aliases are guarded by the kernel's mutex.
type aliases struct {
	// cuesUsed is set for good before the first alias is thought of. Until then updates skip all that follows from them.
	cuesUsed atomic.Bool

	last  node
	byKey map[nodeKey]node
	byIno map[namespace.Ino]map[node]struct{}
}

func (t target) cues() cue.Set {
	if t.alias == nil {
		return cue.Set{}
	}
	return t.alias.cues
}

// keyOfChild returns the node to which a name in the directory leads.
func (t target) keyOfChild(child clientcore.Attr) nodeKey {
	if t.alias == nil {
		return nodeKey{}
	}
	switch namespace.Type(child.Inode) {
	case syscall.S_IFIFO, syscall.S_IFSOCK:
		return nodeKey{} // the kernel connects only those who have the same node
	case syscall.S_IFDIR:
		if t.alias.name != "" {
			return nodeKey{ino: child.Ino, cues: t.alias.cues, under: t.node}
		}
		return nodeKey{ino: child.Ino, cues: t.alias.cues, under: t.alias.under}
	}
	return nodeKey{ino: child.Ino, cues: t.alias.cues.OfAccess()}
}

// aliasFor needs k.mu, and makes the node if there is none.
func (k *kernel) aliasFor(key nodeKey) node {
	if id, found := k.byKey[key]; found {
		return id
	}
	k.last++
	id := aliasBit | k.last
	k.inodes[id], k.byKey[key] = &inode{alias: &alias{key, cue.With(context.Background(), key.cues)}}, id
	if k.byIno[key.ino] == nil {
		k.byIno[key.ino] = map[node]struct{}{}
	}
	k.byIno[key.ino][id] = struct{}{}
	k.limitInodes()
	return id
}

// forgetAlias needs k.mu.
func (k *kernel) forgetAlias(id node, a *alias) {
	if a == nil {
		return
	}
	delete(k.byKey, a.nodeKey)
	if delete(k.byIno[a.ino], id); len(k.byIno[a.ino]) == 0 {
		delete(k.byIno, a.ino)
	}
}

// nodesOf needs k.mu.
func (k *kernel) nodesOf(ino namespace.Ino) iter.Seq2[node, *inode] {
	return func(yield func(node, *inode) bool) {
		if n := k.inodes[node(ino)]; n != nil && !yield(node(ino), n) {
			return
		}
		for id := range k.byIno[ino] {
			if !yield(id, k.inodes[id]) {
				return
			}
		}
	}
}
