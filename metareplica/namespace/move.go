package namespace

import (
	"errors"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// A move runs in steps, each in every partition that it concerns: CheckMove when it is prepared, and
// once all have agreed Detach, the transfer of the tree, and Attach. Each step does only the part
// that falls to its partition.

// ErrChanged means that a move was planned for a state that has passed.
var ErrChanged = errors.New("changed since the move was planned")

// Participants returns the partitions that a move concerns, in order.
func Participants(move *metawire.Move) []partition.ID {
	var ids []partition.ID
	for _, slot := range Slots(move) {
		ids = append(ids, partition.ID(slot.Dir.Partition))
		if slot.Occupant != nil {
			ids = append(ids, partition.ID(slot.Occupant.Partition))
		}
	}
	if move.Source != nil {
		ids = append(ids, partition.ID(move.To))
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// Slots returns the names that a move changes.
func Slots(move *metawire.Move) []*metawire.Slot {
	if move.Kind == metawire.MoveKind_RENAME {
		return []*metawire.Slot{move.Source, move.Destination}
	}
	return []*metawire.Slot{move.Destination}
}

// Victim returns the inode that a move removes or replaces, or nil.
func Victim(move *metawire.Move) *metawire.Ref {
	if move.Kind == metawire.MoveKind_PLACE {
		return nil
	}
	return move.Destination.Occupant
}

// WellFormed reports whether a move has the parts that its kind needs.
func WellFormed(move *metawire.Move) bool {
	source, destination := move.Source, move.Destination
	if move.IsSetTransfer() && (move.Kind != metawire.MoveKind_PLACE || source == nil || In(partition.ID(move.To), source.Occupant)) {
		return false
	}
	if move.Kind == metawire.MoveKind_REMOVE_DIR {
		return source == nil && destination.Occupant != nil && move.Directory
	}
	if source == nil || source.Occupant == nil || move.To != destination.Dir.Partition && !isGlobal(destination.Dir) {
		return false
	}
	if move.Kind == metawire.MoveKind_PLACE {
		return source.Equals(destination) && isGlobal(destination.Dir)
	}
	return move.Kind == metawire.MoveKind_RENAME && (destination.Occupant == nil || destination.Occupant.Ino != source.Occupant.Ino)
}

func isGlobal(ref *metawire.Ref) bool { return partition.ID(ref.Partition) == partition.Global }

// In reports whether ref is set and names an inode of the partition.
func In(id partition.ID, ref *metawire.Ref) bool {
	return ref != nil && partition.ID(ref.Partition) == id
}

// CheckMove says whether this partition's part of a move can be done. The effect, to be applied with
// a yes, counts the boundary that the move will make, so that nothing above it is granted meanwhile.
func CheckMove(store Store, here partition.ID, command *metawire.Command) (*Effect, error) {
	x, move := newExecution(store, here, command), command.Op.Prepare
	for _, slot := range Slots(move) {
		if err := x.checkSlot(move, slot); err != nil {
			return nil, err
		}
	}
	if victim := Victim(move); In(here, victim) {
		inode, err := x.operand(victim.Ino)
		if err == nil {
			err = x.checkEmpty(inode)
		}
		if err != nil {
			return nil, err
		}
	}
	if move.Source != nil && In(here, move.Source.Occupant) {
		if err := x.checkMoving(move); err != nil {
			return nil, err
		}
	}
	return &x.Effect, x.reserveBoundary(move, 1)
}

func (x *execution) checkSlot(move *metawire.Move, slot *metawire.Slot) error {
	if !In(x.here, slot.Dir) {
		return nil
	}
	dir, child, err := x.lookup(slot.Dir.Ino, slot.Name)
	switch {
	case err != nil:
		return err
	case (child == nil) != (slot.Occupant == nil):
		return ErrChanged
	case child == nil:
		return CheckAccess(x.caller, dir, MayWrite|MaySearch)
	case child.Ino != slot.Occupant.Ino || !In(x.partitionOf(child), slot.Occupant):
		return ErrChanged
	case move.Kind == metawire.MoveKind_PLACE:
		return nil
	}
	return checkReplace(x.caller, dir, child, move.Directory)
}

func (x *execution) checkMoving(move *metawire.Move) error {
	inode, err := x.operand(move.Source.Occupant.Ino)
	switch {
	case err != nil:
		return err
	case move.Kind == metawire.MoveKind_PLACE && !owns(x.caller, inode):
		return syscall.EPERM
	case IsDir(inode) && move.Source.Dir.Ino != move.Destination.Dir.Ino:
		return CheckAccess(x.caller, inode, MayWrite)
	}
	return nil
}

func makesBoundary(move *metawire.Move) bool {
	return move.Source != nil && move.To != move.Destination.Dir.Partition
}

func (x *execution) reserveBoundary(move *metawire.Move, delta int64) error {
	if x.here != partition.Global || !makesBoundary(move) {
		return nil
	}
	return x.countBoundaries(move.Destination.Dir.Ino, delta)
}

// CancelCheck undoes the effect of CheckMove, whatever was decided.
func CancelCheck(store Store, here partition.ID, command *metawire.Command) (*Effect, error) {
	x := newExecution(store, here, command)
	return &x.Effect, x.reserveBoundary(command.Op.Prepare, -1)
}

// Detach empties the slots of a move.
func Detach(store Store, here partition.ID, command *metawire.Command) (*Effect, error) {
	x, move := newExecution(store, here, command), command.Op.Prepare
	for _, slot := range Slots(move) {
		if !In(here, slot.Dir) || slot.Occupant == nil {
			continue
		}
		dir, child, err := x.pair(slot.Dir.Ino, slot.Occupant.Ino)
		if err == nil {
			err = x.keepingTimes(move, dir, func() error { return x.removeEntry(dir, slot.Name, child) })
		}
		if err != nil {
			return nil, err
		}
		if _, away := Away(child); away && slot.Occupant == Victim(move) {
			x.edit(child).Nlink = 0
		} else if away {
			*x.edit(child) = *Forwarder(child, partition.ID(move.To))
		}
	}
	if victim := Victim(move); In(here, victim) {
		inode, err := x.load(victim.Ino)
		if err != nil {
			return nil, err
		}
		if !In(here, move.Destination.Dir) {
			editExtra(x.edit(inode), func(extra *metawire.Extra) { extra.Boundary = false })
		}
		x.dropLink(inode, move.Destination.Dir.Ino)
	}
	return &x.Effect, nil
}

// Arriving returns an inode of a moving tree as its new partition stores it.
func Arriving(inode *Inode, command *metawire.Command) *Inode {
	move := command.Op.Prepare
	isTop := inode.Ino == move.Source.Occupant.Ino
	cues := ExtraOf(inode).Cues
	inode = Settled(inode, partition.ID(move.To), isTop && makesBoundary(move))
	if makesBoundary(move) && In(partition.ID(move.To), move.Source.Occupant) {
		editExtra(inode, func(extra *metawire.Extra) { extra.Cues = cues }) // it only gets another name
	}
	if isTop && move.Kind == metawire.MoveKind_RENAME {
		inode.Parent, inode.Ctime = move.Destination.Dir.Ino, command.Time
	}
	return inode
}

// Settled returns a copy of an inode without what only held where it was before. It has no boundary below it.
func Settled(inode *Inode, in partition.ID, boundary bool) *Inode {
	inode = clone(inode)
	inode.Grant = 0
	editExtra(inode, func(extra *metawire.Extra) {
		extra.Boundary, extra.BoundariesBelow, extra.Cues = boundary, 0, SettledCues(extra.Cues, in)
		if in != partition.Global {
			extra.Policy = nil
		}
	})
	return inode
}

// CheckPlace says whether the caller may put an inode, and all in it, in another partition than here.
func CheckPlace(caller *Caller, here partition.ID, top *Inode) error {
	switch home, away := Away(top); {
	case away:
		return &ElsewhereError{Ino: top.Ino, Partition: home}
	case top.Nlink == 0:
		return syscall.ENOENT
	case top.Ino == Root, here != partition.Global && !ExtraOf(top).Boundary:
		return syscall.EINVAL
	case !owns(caller, top):
		return syscall.EPERM
	}
	return nil
}

// Attach gives the top of the tree, as Arriving returned it, its new name.
func Attach(store Store, here partition.ID, command *metawire.Command, top *Inode) (*Effect, error) {
	x, move := newExecution(store, here, command), command.Op.Prepare
	if !In(here, move.Destination.Dir) {
		return &x.Effect, nil
	}
	dir, err := x.load(move.Destination.Dir.Ino)
	if err != nil {
		return nil, err
	}
	if makesBoundary(move) {
		top = x.edit(stubFor(top, partition.ID(move.To)))
	}
	return &x.Effect, x.keepingTimes(move, dir, func() error { return x.addEntry(dir, move.Destination.Name, top) })
}

func (x *execution) pair(dirIno, childIno Ino) (dir, child *Inode, err error) {
	if dir, err = x.load(dirIno); err == nil {
		child, err = x.load(childIno)
	}
	return dir, child, err
}

// keepingTimes hides from programs that a tree was placed: to them its parent has not changed.
func (x *execution) keepingTimes(move *metawire.Move, dir *Inode, change func() error) error {
	mtime, ctime := dir.Mtime, dir.Ctime
	err := change()
	if move.Kind == metawire.MoveKind_PLACE {
		dir = x.edit(dir)
		dir.Mtime, dir.Ctime = mtime, ctime
	}
	return err
}
