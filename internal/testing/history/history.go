// Package history records what concurrent clients do to a few files, and checks it against the guarantees.
//
// Clients only append to those files, each time a value that is never used again. So a file's final content
// gives the order of its updates, and a read is known by how many values it saw. The checks need nothing
// from inside the file system.
package history

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"globalfs/client"
)

// Kind is what an operation does.
type Kind string

// A Sync covers all that its client has done in the file's partition.
const (
	Append Kind = "append"
	Read   Kind = "read"
	Sync   Kind = "sync"
)

// Span is a stretch of time since the recording began.
type Span struct{ From, To time.Duration }

// Op is one call.
type Op struct {
	Span
	Client, File int
	Kind         Kind
	Value        uint64 // what was appended, or the last value that was read
	Length       int    // how many values a read saw
	// A failed append may take effect at any later time, or never.
	Failed bool
}

func (o Op) String() string {
	return fmt.Sprintf("client %d's %s of file %d (value %d, length %d, from %v to %v)", o.Client, o.Kind, o.File, o.Value, o.Length, o.From, o.To)
}

// Client is one life of a mount, or of a client of the Go API. It makes one call at a time.
type Client struct {
	Mode    client.Consistency
	Crashed bool
}

// File is one of the files, which began empty.
type File struct {
	Partition string
	Final     []uint64
}

// History is all that was done to some files.
type History struct {
	Files   []File
	Clients []Client
	Ops     []Op // each client's are in its order
	// Outages are the times at which any client or region may have been out of contact.
	Outages []Span
}

// Check makes every check that the clients' modes call for.
func (h *History) Check() error {
	if err := h.CheckContent(); err != nil {
		return err
	}
	err := errors.Join(h.CheckOrder(), h.CheckVisibility())
	if !slices.ContainsFunc(h.Clients, func(c Client) bool { return c.Mode != client.Strict }) {
		err = errors.Join(err, h.CheckLinearizable())
	}
	return err
}

// InContact reports whether no outage overlaps the span.
func (h *History) InContact(s Span) bool {
	return !slices.ContainsFunc(h.Outages, func(outage Span) bool { return s.From <= outage.To && outage.From <= s.To })
}

// effective returns the operations that left a trace: the appends that are in the files, each with its place
// there as its Length, the reads that show one of the files' states, and the syncs that succeeded.
func (h *History) effective() (ops []Op) {
	places := h.places()
	for _, op := range h.Ops {
		if op.Kind == Append {
			op.Length = places[op.File][op.Value]
		}
		if op.Kind == Append && op.Length > 0 || op.Kind == Sync && !op.Failed || op.Kind == Read && !op.Failed && h.showsAState(op) {
			ops = append(ops, op)
		}
	}
	return ops
}

// places returns, for each file, the length that each value brought it to.
func (h *History) places() []map[uint64]int {
	places := make([]map[uint64]int, len(h.Files))
	for i, file := range h.Files {
		places[i] = map[uint64]int{}
		for place, value := range file.Final {
			places[i][value] = place + 1
		}
	}
	return places
}

func (h *History) showsAState(read Op) bool {
	final := h.Files[read.File].Final
	return read.Length == 0 || read.Length <= len(final) && final[read.Length-1] == read.Value
}
