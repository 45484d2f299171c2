// Package history checks the guarantees against a record of what clients did and saw.
//
// Files are lists that clients append to, and no two appends are alike. So a read shows exactly which
// updates it has seen. The package knows nothing of how the record was made.
package history

import (
	"fmt"
	"time"

	"globalfs/partition"
)

// FileID names a file or a directory wherever it moves.
type FileID int64

// AppendID is the index of an append in History.Ops.
type AppendID int

// History is one run. Its times count from the start.
type History struct {
	Ops   []*Op // each client's in its own order
	Files map[FileID]*File
	// Walked means that the whole tree was listed at the end.
	Walked bool

	LocalWork    []LocalWork
	Disturbances []Disturbance
	// Recovery is how long the cluster may take to get over a disturbance.
	Recovery time.Duration
}

// Kind is what an operation did.
type Kind int

// The kinds of operation.
const (
	Append Kind = iota
	Read
	Miss  // the file was not in the partition
	Check // a read in a transaction, which must still hold where that takes effect
)

// Consistency is a client's mode.
type Consistency int

// The modes, from the weakest.
const (
	Causal Consistency = iota
	Strong
	Strict
)

// Op is one call of a client, which makes one at a time.
type Op struct {
	Kind        Kind
	Client      int
	Consistency Consistency
	File        FileID
	Partition   partition.ID
	Start, End  time.Duration // End is 0 if it never returned

	// Transaction is the same, and not 0, for the appends and checks of one try of a transaction. They are consecutive.
	Transaction int

	// Of an append, and of a check as far as they apply:
	Registration int64
	WrittenBack  bool
	Acknowledged bool // the client has heard that it is committed, as for an fsync
	Refused      bool
	Stranded     bool // its region was lost for good, perhaps before it had heard of its transaction's decision

	// Of a read or a check:
	Saw    []AppendID
	Unsure bool // a holder was out of contact

	// Of a miss: the client had the file open there, and has been live ever since.
	Open bool
}

// File is what became of a file.
type File struct {
	Appends []AppendID     // as committed
	Created bool           // that was acknowledged
	Doomed  bool           // somebody has tried to remove it
	Left    []partition.ID // from which it has moved
	Names   int            // that the walk found
}

// LocalWork is a call that needed nothing but its region's own partition and the global data there.
type LocalWork struct {
	Region     partition.ID
	Start, End time.Duration
}

// Disturbance is a time of faults.
type Disturbance struct {
	From, To time.Duration
	// Regions are those that have a fault within, rather than on the WAN.
	Regions []partition.ID
}

// Violation is a check that has failed.
type Violation struct{ Check, Detail string }

func (v *Violation) Error() string { return v.Check + ": " + v.Detail }

// Violated returns a *Violation.
func Violated(check, format string, args ...any) error {
	return &Violation{check, fmt.Sprintf(format, args...)}
}

// The names of the checks.
const (
	ExactlyOnce  = "exactly once"
	Order        = "order"
	Visibility   = "visibility"
	Linearizable = "strict"
	Independence = "independence"
	Durability   = "durability"
	Prefix       = "prefix"
	OpenFiles    = "open files"
	Atomicity    = "atomicity"
)

// checker is a history with the place of each committed append in its file.
type checker struct {
	*History
	places map[AppendID]int
	// The operations of each transaction that has taken effect.
	transactions map[int][]int
}

// Check returns the first violation, if there is one.
func (h *History) Check() error {
	c := &checker{History: h, places: map[AppendID]int{}}
	for _, check := range []func() error{
		c.checkOnce, c.checkAtomicity, c.checkPrefixes, c.checkDurability, c.checkMisses, c.checkOrder, c.checkVisibility, c.checkIndependence,
	} {
		if err := check(); err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) isCommitted(id AppendID) bool {
	_, found := c.places[id]
	return found
}
