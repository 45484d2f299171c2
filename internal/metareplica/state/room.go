package state

import "globalfs/internal/wire/metawire"

// Grows reports whether an operation is of a kind that makes the state larger.
func Grows(op *metawire.Op) bool {
	return op.Create != nil || op.Link != nil || op.WriteExtents != nil || op.Deliver != nil || op.SetXattr != nil && op.SetXattr.Value != nil
}
