package state

import (
	"slices"

	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/wire/metawire"
)

// Grows reports whether an operation is of a kind that makes the state larger.
func Grows(op *metawire.Op) bool {
	if t := op.Transact; t != nil {
		return !t.Trial && slices.ContainsFunc(t.Steps, func(step *metawire.Step) bool {
			act := step.Act
			return step.Errno == 0 && (act.Paste != nil || act.Copy != nil || act.Arrive != nil || Grows(namespace.OpOf(act)))
		})
	}
	return op.Create != nil || op.Link != nil || op.WriteExtents != nil || op.Deliver != nil || op.SetXattr != nil && op.SetXattr.Value != nil
}
