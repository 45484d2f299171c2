package simulation

import (
	"slices"
	"syscall"
	"time"

	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A client works on this many files at most, so that clients often meet.
const workingSet = 5

// commons is what all clients know when they start.
type commons struct {
	vector      partition.Vector
	dirs        []ref
	files       []known
	movable     known        // a directory that is placed here and there
	private     ref          // the neighbour's
	destination partition.ID // of the latest copies
	voter       partition.ID // on the latest move
	names       int
	workEnd     time.Duration
}

// found makes directories of every kind: global, local, boundaries, and one whose files are boundaries.
func (c *client) found(neighbourhood partition.ID) {
	mkdir := func(parent ref, home partition.ID) *known { return c.mustCreate(parent, syscall.S_IFDIR, home) }
	placing := func() ref {
		dir := mkdir(root, 0).ref
		c.global.perform(update{op: &metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: dir.ino, Policy: &metawire.Policy{Rule: int8(partition.AtCreator)}}}})
		return dir
	}
	m := &c.commons
	m.movable, m.private = *mkdir(root, 0), mkdir(placing(), neighbourhood).ref
	m.dirs = []ref{m.movable.ref, mkdir(root, 0).ref, placing()}
	for _, r := range c.regions {
		boundary := mkdir(m.dirs[2], r.id).ref
		m.dirs = append(m.dirs, pick(c.world, boundary, mkdir(boundary, 0).ref))
	}
	for i := range workingSet - 1 {
		dir := pick(c.world, m.dirs...)
		if c.plan.crossfire && i < len(c.regions) && !c.oneIn(4) {
			dir = m.dirs[len(m.dirs)-1-i]
		}
		m.files = append(m.files, *c.mustCreate(dir, syscall.S_IFREG, c.region))
	}
	m.vector = c.vector
}

func (c *client) mustCreate(parent ref, mode int32, home partition.ID) *known {
	made := c.create(&parent, mode, home)
	if made == nil {
		c.fail(history.Order, "client %d does not find the directory %v, which it has made", c.id, parent)
	}
	return made
}

// worker is a program that uses the common directories.
type worker struct {
	*client
	dirs    []ref
	files   []*known
	movable known
}

func (c *client) work() {
	k := &worker{client: c, dirs: slices.Clone(c.commons.dirs), movable: c.commons.movable}
	for _, file := range c.commons.files {
		k.learn(&file)
	}
	if c.plan.rally {
		k.rally()
	} else if c.plan.crossfire {
		k.crossfire()
	}
	for c.Now() < c.commons.workEnd {
		var file *known
		if k.readOpen(); c.oneIn(4) {
			k.unpack()
		}
		for burst := 1 + c.random.IntN(10); burst > 0 && c.Now() < c.commons.workEnd; burst-- {
			if len(k.files) == 0 {
				k.look()
				continue
			}
			if file == nil || c.oneIn(2) {
				file = pick(c.world, k.files...)
			}
			k.act(file)
			c.Sleep(c.between(0, 10*time.Millisecond))
		}
		c.Sleep(c.between(0, c.plan.rest))
	}
}

func (k *worker) act(file *known) {
	dir := &k.dirs[k.random.IntN(len(k.dirs))]
	switch dice := k.random.IntN(100); {
	case dice < 5:
		k.appendFrom(&file.ref, k.someSlice(file.partition))
		k.announce(file)
	case dice < 17:
		k.transactOn(file)
	case dice < 46:
		if len(k.parts[file.partition].active) > 0 {
			k.read(&file.ref) // only what is cached can be written back
		}
		k.appendTo(&file.ref)
		k.announce(file)
	case dice < 66:
		if inode := k.read(&file.ref); inode == nil || inode.Nlink == 0 {
			k.forget(file)
		}
	case dice < 69:
		k.look()
	case dice < 72:
		k.learn(k.resolve(pick(k.world, k.workers...).unpacked))
	case dice < 76:
		k.learn(k.create(dir, syscall.S_IFREG, k.region))
	case dice < 79:
		k.remove(file)
	case dice < 81:
		k.parts[file.partition].drain()
	case dice < 89:
		k.rename(file, dir)
		if k.oneIn(2) {
			k.appendTo(&file.ref)
		}
		k.announce(file)
	case dice < 93:
		k.place(&k.movable, partition.ID(k.random.IntN(len(k.parts))))
	case len(k.open) == 0 || dice < 94:
		if k.openOnly(&file.ref); k.oneIn(2) {
			k.remove(file)
		}
	default:
		k.readOpen()
	}
}

// transactOn favours files that the transaction only reads, as those show whether it is serializable.
func (k *worker) transactOn(file *known) {
	other := pick(k.world, k.files...)
	if other.ino == file.ino {
		k.transact([]*known{file}, []*known{file}, true)
		return
	}
	both := []*known{file, other}
	written := pick(k.world, nil, both[:1], both[:1], both, both)
	k.transact(both[k.random.IntN(1+min(len(written), 2)):], written, true)
	for _, file := range written {
		k.announce(file)
	}
}

func (k *worker) readOpen() {
	for _, file := range k.open {
		if inode := k.read(&file.ref); inode != nil && inode.Nlink == 0 {
			k.reach(readOrphan)
		}
	}
}

func (k *worker) rally() {
	local := k.dirs[len(k.dirs)-len(k.regions):]
	for turn := 0; k.Now() < k.commons.workEnd; turn++ {
		file := k.files[turn%2]
		if turn < 2 || k.oneIn(4) {
			k.rename(file, &local[k.random.IntN(len(local))])
		}
		if k.oneIn(3) {
			k.transact(nil, k.files[:2], false)
			k.announce(k.files[(turn+1)%2])
		} else {
			k.appendTo(&file.ref)
		}
		if k.announce(file); turn%2 == 1 {
			k.Sleep(k.between(0, k.plan.rest))
		}
	}
}

func (k *worker) crossfire() {
	for ; k.Now() < k.commons.workEnd; k.Sleep(k.between(0, k.plan.rest/2)) {
		i := k.random.IntN(2)
		k.transact(k.files[i:i+1], k.files[1-i:2-i], false)
		k.announce(k.files[1-i])
	}
}

// unpack fills a new directory, which is what grants are for.
func (k *worker) unpack() {
	parent := k.random.IntN(len(k.dirs))
	dir := k.create(&k.dirs[parent], syscall.S_IFDIR, k.region)
	for count := 2; dir != nil && count > 0; count-- {
		k.unpacked = []ref{k.commons.dirs[parent], dir.ref}
		k.list(&dir.ref)
		if file := k.create(&dir.ref, syscall.S_IFREG, k.region); file != nil {
			k.learn(file)
			for range k.random.IntN(6) {
				if k.appendTo(&file.ref); k.oneIn(4) {
					k.announce(file)
				}
				k.Sleep(k.between(0, 50*time.Millisecond))
			}
		}
	}
}

func (k *worker) look() {
	files, dirs := k.list(&k.dirs[k.random.IntN(len(k.dirs))])
	if len(dirs) > 0 && k.oneIn(2) {
		files, _ = k.list(&pick(k.world, dirs...).ref)
	}
	if len(files) > 0 {
		k.learn(pick(k.world, files...))
	} else if len(k.files) == 0 {
		k.learn(k.create(&k.dirs[0], syscall.S_IFREG, k.region))
	}
}

// resolve goes by way of listings, as what a client has only heard of need not be there for it yet.
// It returns a file in the directory at the end of the path.
func (c *client) resolve(path []ref) *known {
	if path == nil {
		return nil
	}
	dir := path[0]
	_, dirs := c.list(&dir)
	i := slices.IndexFunc(dirs, func(child *known) bool { return child.ino == path[1].ino })
	if i < 0 {
		return nil
	}
	if files, _ := c.list(&dirs[i].ref); len(files) > 0 {
		return pick(c.world, files...)
	}
	return c.create(&dirs[i].ref, syscall.S_IFREG, c.region)
}

func (k *worker) learn(file *known) {
	if file != nil {
		k.forget(file)
		k.files = append(k.files[max(0, len(k.files)+1-workingSet):], file)
	}
}

func (k *worker) forget(file *known) {
	k.files = slices.DeleteFunc(k.files, func(other *known) bool { return other.ino == file.ino })
}
