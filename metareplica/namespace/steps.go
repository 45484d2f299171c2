package namespace

import (
	"errors"
	"fmt"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/partition"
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
		return stepWeight + len(act.Create.Name) + len(act.Create.Target) + cuesWeight(act.Create.Cues)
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
	case act.Leave != nil:
		return stepWeight + len(act.Leave.Name) + len(act.Leave.Digest)
	case act.Arrive != nil:
		return stepWeight + len(act.Arrive.Name) + Weight(act.Arrive.File.Inode) + extentWeight*len(act.Arrive.File.Extents)
	case act.Check != nil:
		return stepWeight + len(act.Check.GetName()) + len(act.Check.Digest)
	}
	return stepWeight
}

// Brought returns the extents whose blocks the client must have stamped for a step.
func Brought(step *metawire.Step) []*metawire.Extent {
	switch act := step.Act; {
	case step.Errno != 0:
	case act.Paste != nil:
		return act.Paste.Extents
	case act.Arrive != nil:
		return act.Arrive.File.Extents
	}
	return nil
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
	x := newExecution(d, d.here, command)
	outcome, err := d.try(x, act)
	if err == nil && outcome.Errno == 0 {
		if d.apply(&x.Effect); act.Create != nil {
			d.made[act.Create.Ino] = true
		}
	}
	return outcome, err
}

// Try is Run, but changes nothing.
func (d *Draft) Try(command *metawire.Command, act *metawire.Act) (Outcome, error) {
	return d.try(newExecution(d, d.here, command), act)
}

func (d *Draft) try(x *execution, act *metawire.Act) (Outcome, error) {
	var sight Sight
	var err error
	switch op := OpOf(act); {
	case act.Check != nil:
		sight, err = d.observe(x, act.Check)
	case act.Paste != nil:
		err = d.paste(x, act.Paste)
	case act.Copy != nil:
		err = d.copy(x, act.Copy)
	case act.Leave != nil:
		sight, err = d.leave(x, act.Leave)
	case act.Arrive != nil:
		err = d.arrive(x, act.Arrive)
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
	return Outcome{Subject: x.Subject, Halves: x.Halves, Sight: sight}, nil
}

// Repeat is Run for a step that must turn out as it did for the client. It returns a *StepError if it does not.
func (d *Draft) Repeat(command *metawire.Command, step *metawire.Step) ([]Half, error) {
	outcome, err := d.Run(command, step.Act)
	_, moved := errors.AsType[*ElsewhereError](err)
	switch {
	case err != nil && !moved:
		return nil, err
	case moved, outcome.Errno != syscall.Errno(step.Errno), outcome.Errno == 0 && !outcome.matches(step.Act):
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
