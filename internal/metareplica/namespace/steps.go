package namespace

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

// A transaction is a list of steps: operations, and checks of what the client has seen between them. The client
// runs them on a draft of what it has read, and notes how each turns out. A replica runs them again on a draft of
// the real state. If all turn out alike, the transaction is as if it had run at that one moment.

// Limits of a transaction. It is one log entry, and holds up its partitions while it is applied.
const (
	// MaxWeight bounds the sum of its steps' weights.
	MaxWeight = 8 << 20
	// MaxItems bounds the entries and extents that its steps list, read and copy in one partition.
	MaxItems = 1 << 18

	maxLoads     = 1 << 21
	stepWeight   = 64
	extentWeight = 56
)

// ErrTooLarge means that a transaction is over a limit.
var ErrTooLarge = fmt.Errorf("the transaction is over the limit of %d MiB of steps, or of %d entries and extents; split it: %w", MaxWeight>>20, MaxItems, syscall.E2BIG)

// StepError means that a step has not turned out as it did for the client.
type StepError struct {
	Errno syscall.Errno // with which it has failed, or 0
}

func (*StepError) Error() string { return "a step of the transaction has turned out otherwise" }

// StepWeight estimates the bytes of an encoded step.
func StepWeight(act *metawire.Act) int {
	switch {
	case act.Create != nil:
		return stepWeight + len(act.Create.Name) + len(act.Create.Target)
	case act.Remove != nil:
		return stepWeight + len(act.Remove.Name)
	case act.Rename != nil:
		return stepWeight + len(act.Rename.FromName) + len(act.Rename.ToName)
	case act.Link != nil:
		return stepWeight + len(act.Link.Name)
	case act.SetXattr != nil:
		return stepWeight + len(act.SetXattr.Name) + len(act.SetXattr.GetValue())
	case act.Paste != nil:
		return stepWeight + extentWeight*len(act.Paste.Extents)
	case act.Check != nil:
		return stepWeight + len(act.Check.GetName()) + len(act.Check.Digest)
	}
	return stepWeight
}

// OpOf returns the ordinary operation that an act is. It has no field set if there is none.
func OpOf(act *metawire.Act) *metawire.Op {
	return &metawire.Op{
		Create: act.Create, Remove: act.Remove, Rename: act.Rename, Link: act.Link,
		SetAttr: act.SetAttr, Allocate: act.Allocate, SetXattr: act.SetXattr, SetStubOwner: act.SetStubOwner,
	}
}

// Regions returns, in order, the local partitions in which a transaction has steps.
func Regions(t *metawire.Transaction) (ids []partition.ID) {
	for _, step := range t.Steps {
		id := partition.ID(step.Partition)
		if i, found := slices.BinarySearch(ids, id); !found && id != partition.Global {
			ids = slices.Insert(ids, i, id)
		}
	}
	return ids
}

// Updates reports whether a transaction changes anything through its steps in a partition.
func Updates(t *metawire.Transaction, id partition.ID) bool {
	return !t.Trial && slices.ContainsFunc(t.Steps, func(step *metawire.Step) bool {
		return partition.ID(step.Partition) == id && step.Act.Check == nil && step.Errno == 0
	})
}

// Outcome is how a step has turned out. One that has failed has changed nothing.
type Outcome struct {
	Errno   syscall.Errno
	Subject *Inode
	Halves  []Half
	Sight
}

// Run runs a step for a command's caller, at its time. An error of the base ends the transaction.
func (d *Draft) Run(command *metawire.Command, act *metawire.Act) (Outcome, error) {
	var sight Sight
	var err error
	x := newExecution(d, d.here, command)
	switch op := OpOf(act); {
	case act.Check != nil:
		sight, err = d.observe(x, act.Check)
	case act.Paste != nil:
		err = d.paste(x, act.Paste)
	case act.Copy != nil:
		err = d.copy(x, act.Copy)
	default:
		if act.Allocate != nil || act.SetAttr != nil && act.SetAttr.Size != nil {
			d.open(x, Target(op))
		}
		err = x.run(&metawire.Command{Op: op}, 0)
	}
	// Only a bare errno is the namespace's answer.
	if errno, failed := err.(syscall.Errno); failed { //nolint:errorlint // see above
		return Outcome{Errno: errno}, nil
	} else if errors.Is(err, ErrCoordinate) {
		return Outcome{Errno: syscall.EXDEV}, nil
	} else if err != nil {
		return Outcome{}, err
	}
	if d.apply(&x.Effect); act.Create != nil {
		d.made[act.Create.Ino] = true
	}
	return Outcome{Subject: x.Subject, Halves: x.Halves, Sight: sight}, nil
}

// Repeat is Run for a step that must turn out as it did for the client. It returns a *StepError if it does not.
func (d *Draft) Repeat(command *metawire.Command, step *metawire.Step) ([]Half, error) {
	outcome, err := d.Run(command, step.Act)
	_, moved := errors.AsType[*ElsewhereError](err)
	switch check := step.Act.Check; {
	case err != nil && !moved:
		return nil, err
	case moved, outcome.Errno != syscall.Errno(step.Errno), check != nil && outcome.Errno == 0 && !outcome.matches(check):
		return nil, &StepError{outcome.Errno}
	}
	return outcome.Halves, nil
}

// RunHalf does what a step in the global partition has left to this one.
func (d *Draft) RunHalf(half Half, now int64) error {
	effect, err := ExecuteHalf(d, half, now)
	if err != nil {
		return err
	}
	if d.apply(effect); half.Created != nil {
		d.made[half.Ino] = true
	}
	return nil
}

// open gives a transaction the access to its own new file that the descriptor from creating it would have.
func (d *Draft) open(x *execution, file Ino) {
	if d.made[file] {
		x.caller = new(*x.caller)
		x.caller.Opened = true
	}
}

func (d *Draft) paste(x *execution, op *metawire.Paste) error {
	if err := d.spend(len(op.Extents)); err != nil {
		return err
	}
	extents, next := make([]Extent, len(op.Extents)), int64(0)
	for i, encoded := range op.Extents {
		extent, ok := DecodeExtent(encoded)
		if !ok || extent.Block == (Extent{}).Block || extent.Offset < next || op.Length < extent.Length || extent.Offset > op.Length-extent.Length {
			return syscall.EINVAL
		}
		extents[i], next = extent, extent.End()
	}
	return d.place(x, op, extents)
}

func (d *Draft) copy(x *execution, op *metawire.Copy) error {
	source, err := d.readBytes(x, op.Source.Ino, op.Source)
	if err != nil {
		return err
	}
	return d.place(x, &metawire.Paste{Ino: op.Ino, Offset: op.Offset, Append: op.Append, Length: source.Length}, source.Extents)
}

// place ignores the extents of op, and takes over the others.
func (d *Draft) place(x *execution, op *metawire.Paste, extents []Extent) error {
	d.open(x, op.Ino)
	file, err := x.writable(op.Ino)
	if err != nil {
		return err
	}
	start := op.Offset
	if op.Append {
		start = file.Size
	}
	switch {
	case start < 0 || op.Length < 0:
		return syscall.EINVAL
	case start > MaxFileSize-op.Length || int(file.Extents)+len(extents) >= MaxExtents:
		return syscall.EFBIG
	case op.Length == 0:
		x.Subject = file
		return nil
	}
	var allocated int64
	for i := range extents {
		extents[i].Offset += start
		allocated += extents[i].Length
	}
	file = x.editData(file, 1)
	if err := x.overlay(file, start, start+op.Length, extents); err != nil {
		return err
	}
	file.Allocated += allocated
	file.Size = max(file.Size, start+op.Length)
	return nil
}
