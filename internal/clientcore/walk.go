package clientcore

import (
	"context"
	"strings"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// Walk looks up the names of one path, with one request for each partition on the way.
type Walk struct {
	client *Client
	ahead  []walked
}

// walked is a lookup that has been answered. The child is nil if the name is missing.
type walked struct {
	name       string
	dir, child Attr
}

// NewWalk returns a walk for one call.
func (c *Client) NewWalk() *Walk { return &Walk{client: c} }

// Lookup is Client.Lookup, for a name that the slash-separated rest follows. With passing, the child is only a
// directory to go through, and may be returned with no more than its type, owner and place.
func (w *Walk) Lookup(ctx context.Context, dirRef Ref, name, rest string, passing bool) (dir, child Attr, err error) {
	if cue.From(ctx).Eventual || namespace.CheckName(name) != nil {
		return w.client.Lookup(ctx, dirRef, name)
	}
	if len(w.ahead) == 0 || w.ahead[0].dir.Ino != dirRef.Ino || w.ahead[0].name != name {
		if w.ahead, err = w.client.lookAhead(ctx, dirRef, namesOf(name, rest)); err != nil {
			return Attr{}, Attr{}, err
		} else if len(w.ahead) == 0 {
			return w.client.Lookup(ctx, dirRef, name)
		}
	}
	next := w.ahead[0]
	if w.ahead = w.ahead[1:]; next.child.Inode == nil {
		return next.dir, Attr{}, syscall.ENOENT
	}
	home, away := namespace.Away(next.child.Inode)
	if !away {
		return next.dir, next.child, nil
	}
	if next.child.Partition = home; passing && namespace.IsDir(next.child.Inode) {
		return next.dir, next.child, nil
	}
	return w.client.Lookup(ctx, dirRef, name)
}

func namesOf(first, rest string) []string {
	names := []string{first}
	for name := range strings.SplitSeq(rest, "/") {
		if name == "" || name == "." {
			continue
		} else if namespace.CheckName(name) != nil || len(names) > metarpc.MaxOnwardNames {
			break
		}
		names = append(names, name)
	}
	return names
}

// lookAhead answers as many of the lookups as one look at a partition can, which may be none.
func (c *Client) lookAhead(ctx context.Context, dirRef Ref, names []string) (steps []walked, err error) {
	q := &query{request: metawire.ReadRequest{Want: metawire.Want_ENTRY, Name: names[0], Onward: names[1:]}}
	q.look = func(source *cache, n *node) bool {
		steps = steps[:0]
		for _, name := range names {
			if !namespace.IsDir(n.inode) || namespace.ExtraOf(n.inode).Away != nil {
				break
			}
			entry, known := source.entries.Get(n.inode.Ino, name)
			if !known && !n.isComplete() {
				return len(steps) > 0
			}
			step := walked{name: name, dir: Attr{Inode: n.inode}}
			if entry.Ino == 0 {
				steps = append(steps, step)
				break
			}
			if n = source.get(entry.Ino); n == nil {
				break
			}
			step.child.Inode = n.inode
			steps = append(steps, step)
		}
		return true
	}
	top, err := c.view(ctx, dirRef, q)
	// A reply that was not cached may be behind commands queued for the children.
	if err != nil || !top.Cacheable && c.parts[top.Partition].cache != nil {
		return nil, err
	}
	for i := range steps {
		for _, attr := range []*Attr{&steps[i].dir, &steps[i].child} {
			attr.Partition, attr.Cacheable = top.Partition, top.Cacheable
		}
	}
	return steps, nil
}
