package state

import (
	"errors"
	"iter"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// underlay is a partition as the base of a draft. It notes what the steps read.
type underlay struct {
	namespace.Store
	p     *Partition
	step  *metawire.Step // that is running
	read  map[ino]bool
	names map[slotKey]bool // that were only looked up
}

func (p *Partition) underlay(store namespace.Store) *underlay {
	return &underlay{Store: store, p: p, read: map[ino]bool{}, names: map[slotKey]bool{}}
}

func (u *underlay) Inode(number ino) (*namespace.Inode, error) {
	inode, err := u.Store.Inode(number)
	switch check := u.step.Act.Check; {
	case inode == nil: // a watch on the number would refuse whoever has written back its creation
	case check != nil && check.Aspect == metawire.Aspect_ENTRY && check.Ino == number:
		u.names[slotKey{number, check.GetName()}] = true
	default:
		u.read[number] = true
	}
	return inode, err
}

func (u *underlay) Listed(dir ino) (iter.Seq[namespace.Entry], error) {
	return u.p.EntriesAfter(dir, ""), nil
}

func (u *underlay) Stored(file ino, start, end int64) (iter.Seq[namespace.Extent], error) {
	return u.p.contents(file).extents.Overlapping(file, start, end), nil
}

// observed is the global partition for an entry of a region's log, which must leave no trace there.
// It can't recall, so another client's inode takes the global ring.
type observed struct{ guarded }

func (s observed) Inode(number ino) (*namespace.Inode, error) {
	inode := s.p.Inode(number)
	if inode != nil && s.p.Holder(inode) != nil && s.p.Holder(inode).Holder != s.sender {
		return nil, errHeldElsewhere
	}
	return inode, nil
}

// Entry ignores what is frozen: the transaction comes before the decision that would change it.
func (s observed) Entry(dir ino, name string) (namespace.Entry, error) {
	return s.unguarded.Entry(dir, name)
}

var errHeldElsewhere = errors.New("held in the global partition")

// halves are what a transaction's global steps leave to local partitions, by the step's place.
type halves map[int][]namespace.Half

// draft runs a transaction's steps in one partition. The global one adds to the halves, and a local one does its
// own in their turn. With promised it leaves out what was only read, which others may have changed since.
func (u *underlay) draft(command *metawire.Command, left halves, promised bool) (*namespace.Draft, error) {
	p, t := u.p, command.Op.Transact
	draft := namespace.NewDraft(u, p.id)
	stale := !t.Trial && !promised && partition.Vector(t.Stamps).At(p.id) < p.OldestStamp()
	for i, step := range t.Steps {
		if u.step = step; p.id != partition.Global {
			if err := runHalves(draft, p.id, left[i], command.Time); err != nil {
				return nil, err
			}
		}
		if partition.ID(step.Partition) != p.id || promised && (step.Act.Check != nil || step.Errno != 0) {
			continue
		}
		if stale && len(namespace.Brought(step)) > 0 {
			return nil, &namespace.StepError{}
		}
		made, err := draft.Repeat(command, step)
		if err != nil {
			return nil, err
		}
		if len(made) > 0 {
			left[i] = made
		}
	}
	return draft, nil
}

func runHalves(draft *namespace.Draft, id partition.ID, some []namespace.Half, now int64) error {
	for _, half := range some {
		if half.Partition != id {
			continue
		}
		// As for a command's own half, the global partition has decided.
		if err := draft.RunHalf(half, now); err != nil && !errors.Is(err, syscall.ESTALE) {
			return err
		}
	}
	return nil
}

// checkedDraft is draft for a transaction that may yet fail.
func (u *underlay) checkedDraft(command *metawire.Command, left halves) (*namespace.Draft, error) {
	draft, err := u.draft(command, left, false)
	if err == nil && !command.Op.Transact.Trial {
		err = u.p.checkPins(&namespace.Effect{Inodes: draft.Inodes, Entries: draft.EntryEdits})
	}
	return draft, err
}

// commitDraft makes all of a draft's changes, and tells of each inode once.
func (p *Partition) commitDraft(draft *namespace.Draft) {
	// No kernel has seen these changes go by, not even the sender's.
	defer func(sender clientID) { p.machine.sender = sender }(p.machine.sender)
	p.machine.sender = 0

	grown, what := map[ino]int{}, map[ino]int8{}
	for _, edit := range draft.ExtentEdits {
		if p.receives(draft, edit.Ino) {
			what[edit.Ino] = metawire.Moved
		}
		p.noteOverwrite(edit)
		grown[edit.Ino] += p.extents.Apply(*edit)
		p.trackContents(&namespace.Effect{Extents: edit})
	}
	p.commit(&namespace.Effect{Entries: draft.EntryEdits}, false)
	for _, edit := range draft.EntryEdits {
		what[edit.Dir] = metawire.ChangedNames
	}
	for _, inode := range draft.Inodes {
		if inode.Extents = int32(grown[inode.Ino]); p.Inode(inode.Ino) != nil {
			inode.Extents += p.Inode(inode.Ino).Extents
		}
		p.update(inode, what[inode.Ino]|changesBesideAttributes(&namespace.Effect{}, inode))
	}
}

// receives reports whether a file comes from another partition, and clears away what is left of its last stay here.
func (p *Partition) receives(draft *namespace.Draft, file ino) bool {
	earlier := p.Inode(file)
	if earlier != nil && !isStub(earlier) {
		return false
	}
	p.finishLeaving(file)
	p.inodes.Delete(numbered{ino: file})
	p.orphans.Delete(metawire.Mark{Ino: file})
	return !draft.Made(file)
}
