package eventual

import (
	"errors"
	"maps"
	"slices"
	"syscall"

	"globalfs/internal/wire/journalwire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// ErrOutdated means that a merge has overtaken a draft, which must be made again.
var ErrOutdated = errors.New("the draft is out of date")

// Draft is an update with what the client knows of all that it touches. Its numbers are the ids that Find returns.
type Draft struct {
	// Merges is the journal's count from before the rest was read.
	Merges  uint64
	Command *metawire.Command
	Data    []byte
	Cues    *journalwire.Cues
	// Occupants are what its names lead to, and Inodes the states of those and of its operands.
	Occupants map[Name]namespace.Ino
	Inodes    map[namespace.Ino]Seen
	// Base is what the file holds whose bytes it changes, if that is known.
	Base *journalwire.Base
	// InDoubt means that it was also sent, and may have committed. Tried is the number that a create had then.
	InDoubt bool
	Tried   namespace.Ino
}

// Seen is a state of an inode.
type Seen struct {
	*namespace.Inode
	Partition partition.ID
}

// Ahead returns about how many waiting updates an update must come after. It is 0 only if there is none.
func (j *Journal) Ahead(d *Draft) int {
	j.mu.Lock()
	defer j.mu.Unlock()
	inos, movesDir := []namespace.Ino{OperandOf(d.Command.Op)}, false
	for _, ino := range d.Occupants {
		inos = append(inos, ino)
		movesDir = movesDir || d.Command.Op.Rename != nil && d.Inodes[ino].Inode != nil && namespace.IsDir(d.Inodes[ino].Inode)
	}
	return j.claims.ahead(footprintOf(d.Command.Op, movesDir, inos...))
}

// drafting runs a draft over the overlay. It is a namespace.Store.
type drafting struct {
	*Draft
	journal *Journal
	nodes   map[namespace.Ino]*Node // to be written
}

// node returns nil for an inode that is not known.
func (d *drafting) node(id namespace.Ino) *Node {
	j := d.journal
	old, seen := j.nodes[id], d.Inodes[id]
	switch {
	case d.nodes[id] != nil:
		return d.nodes[id]
	case old != nil && (j.claims.touch(id) || seen.Inode == nil):
		return old
	case old != nil:
		n := *old
		n.Inode = seen.Inode
		return &n
	case IsLocal(id): // it has been merged, and the number is no inode of the cluster's
		return nil
	}
	remembered, place := j.memory.locate(id)
	if seen.Inode == nil {
		seen = remembered
	}
	if seen.Inode == nil {
		return nil
	}
	if namespace.IsDir(seen.Inode) || place.Name == "" {
		place.Dir = seen.Parent
	}
	place.Dir = j.idOf(place.Dir)
	return &Node{Inode: seen.Inode, Partition: int16(seen.Partition), Real: id, Version: seen.Version, Place: &place}
}

func (d *drafting) Inode(id namespace.Ino) (*namespace.Inode, error) {
	if n := d.node(id); n != nil {
		return n.Inode, nil
	}
	return nil, syscall.EHOSTUNREACH
}

func (d *drafting) Entry(dir namespace.Ino, name string) (namespace.Entry, error) {
	if entry, changed := d.journal.names.Get(dir, name); changed {
		return entry, nil
	}
	return namespace.Entry{Name: name, Ino: d.Occupants[Name{Dir: dir, Name: name}]}, nil
}

// Covered takes files to have no holes, which only makes their count of blocks a guess.
func (d *drafting) Covered(id namespace.Ino, start, end int64) (int64, error) {
	return min(end-start, d.node(id).Inode.Allocated), nil
}

func (*drafting) Reaches(*namespace.Users, *namespace.Inode) bool { return true }

// Add checks an update as a partition would, and keeps it. It returns the new state of the inode that it makes or changes.
func (j *Journal) Add(draft *Draft) (Seen, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if draft.Merges != j.Merges() || j.hasForgotten(draft) {
		return Seen{}, ErrOutdated
	}
	d := &drafting{Draft: draft, journal: j, nodes: map[namespace.Ino]*Node{}}
	u, effect, err := d.execute()
	if err != nil || len(effect.Inodes) == 0 { // a rename onto the same file does nothing
		return Seen{}, err
	}
	before := d.collect(u)
	d.settle(u, effect)
	if err := j.write(&journalwire.Record{Nodes: slices.Collect(maps.Values(d.nodes)), Update: u}); err != nil {
		return Seen{}, err
	}
	j.memory.pin(before)
	subject := j.nodes[u.Subject]
	return Seen{subject.Inode, partition.ID(subject.Partition)}, nil
}

// hasForgotten reports whether a draft names an inode by a number that the journal has let go of.
func (j *Journal) hasForgotten(draft *Draft) bool {
	for id := range draft.Inodes {
		if IsLocal(id) && j.nodes[id] == nil {
			return true
		}
	}
	return false
}

func (d *drafting) execute() (*journalwire.Update, *namespace.Effect, error) {
	command := *d.Command
	u := &journalwire.Update{Sequence: d.journal.header.NextSequence, Command: &command, Data: d.Data, Cues: d.Cues, InDoubt: d.InDoubt, Tried: d.Tried}
	op, names := command.Op, NamesOf(command.Op)
	occupant := func(i int) namespace.Ino {
		entry, _ := d.Entry(names[i].Dir, names[i].Name)
		return entry.Ino
	}
	switch u.Subject = OperandOf(op); {
	case op.Create != nil:
		u.Subject = firstLocalIno + namespace.Ino(u.Sequence)
		command.Op = &metawire.Op{Create: new(*op.Create)}
		command.Op.Create.Ino = u.Subject
	case op.Remove != nil:
		u.Subject = occupant(0)
	case op.Rename != nil:
		u.Subject, u.Victim = occupant(0), occupant(1)
	}
	if subject := d.node(u.Subject); subject != nil {
		u.SizeBefore, u.Nameless = subject.Inode.Size, subject.Inode.Nlink == 0
	}
	run := command
	if op.WriteExtents != nil {
		write := metawire.Write{Ino: u.Subject, Offset: op.WriteExtents.Offset}
		if op.WriteExtents.Append {
			write.Offset = u.SizeBefore
		}
		command.Op, run.Op = &metawire.Op{WriteExtents: new(write)}, &metawire.Op{WriteExtents: &write}
		write.Extents = []*metawire.Extent{namespace.Extent{Length: int64(len(d.Data))}.Encode()}
	}
	here := u.Subject
	if names != nil {
		here = names[0].Dir
	}
	if d.node(here) == nil {
		return nil, nil, syscall.EHOSTUNREACH
	}
	effect, err := namespace.Execute(d, partition.ID(d.node(here).Partition), 0, &run)
	return u, effect, err
}

// collect takes copies of the nodes that an update touches, and adds the directories above that have none.
// It returns their states before the update.
func (d *drafting) collect(u *journalwire.Update) (before []*Node) {
	ids := []namespace.Ino{u.Subject, u.Victim}
	for _, name := range NamesOf(u.Command.Op) {
		ids = append(ids, name.Dir)
	}
	for _, id := range ids {
		for n := d.node(id); n != nil && d.nodes[n.Inode.Ino] == nil; n = d.node(n.Place.Dir) {
			if n.Inode.Ino != id && d.journal.nodes[n.Inode.Ino] != nil {
				break
			}
			before, d.nodes[n.Inode.Ino] = append(before, n), new(*n)
		}
	}
	return before
}

func (d *drafting) settle(u *journalwire.Update, effect *namespace.Effect) {
	for _, inode := range effect.Inodes {
		if n := d.nodes[inode.Ino]; n != nil {
			n.Inode = inode
		}
	}
	switch op := u.Command.Op; {
	case op.Create != nil:
		// Where it goes is settled when it is merged.
		d.nodes[u.Subject] = &Node{Inode: effect.Subject, Partition: d.nodes[op.Create.Dir].Partition, Place: &NamesOf(op)[0]}
	case ChangesBytes(op):
		if n := d.nodes[u.Subject]; n.Base == nil && d.Base != nil && d.Inodes[u.Subject].Version == n.Version {
			n.Base = d.Base
		}
	}
	subject := d.nodes[u.Subject].Inode
	u.Size, u.Mtime = subject.Size, subject.Mtime
}
