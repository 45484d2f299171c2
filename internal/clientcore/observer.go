package clientcore

import "globalfs/metareplica/namespace"

// Observer has caches of its own above the client: a kernel's. Its methods must not wait without a
// bound, nor for a call of the client.
type Observer interface {
	// Changed returns when the old attributes and names are no longer served.
	Changed([]Change)
	// Reset is Changed for everything.
	Reset()
	// Reached says, a little later, that an open file's bytes are at a version, or at an unknown one if negative.
	Reached(ino namespace.Ino, version int64)
}

// Change is a change of an inode's attributes, and perhaps of more.
type Change struct {
	Ino   namespace.Ino
	Data  bool
	Names bool // in this directory
}

type noObserver struct{}

func (noObserver) Changed([]Change)             {}
func (noObserver) Reset()                       {}
func (noObserver) Reached(namespace.Ino, int64) {}
