// Package multicast orders opaque payloads across regions. It owns one Raft ring for each region and
// one for the whole cluster, their logs, and the checkpoints of the state machine that they feed.
//
// A region's leader relays committed global entries into the region's own log, and replicas deliver
// that log alone. So the replicas of a region deliver one sequence, all regions deliver global
// payloads in one order, and a regional payload never waits for another region.
//
// It knows nothing of files, and never looks inside a payload.
//
// It and the packages below it may change in any release. Programs use only package client.
package multicast

import (
	"errors"
	"io"

	"globalfs/internal/cluster/config"
	"globalfs/multicast/core"
	"globalfs/multicast/fileheader"
)

// Ring names one of the two rings that a node belongs to.
type Ring = core.Ring

// The regional ring spans the node's own region, and the global ring every region.
const (
	Regional = core.Regional
	Global   = core.Global
)

// Index is a place in a ring's log. The first entry has index 1.
type Index = core.Index

// Position is the last Regional log index applied, and the last Global index delivered.
type Position = core.Position

// Delivery is a committed entry: the Ring it was proposed to, the Position that includes it, and its
// Payload, which is empty if the entry only advances the position. The payload is never modified, but it
// shares memory with its neighbours, so a part that is kept for long should be copied.
type Delivery = core.Delivery

// MaxPayload is the size of the largest payload.
const MaxPayload = 12 << 20

// StateMachine is what the rings replicate. Its methods are called one at a time.
type StateMachine interface {
	// Apply takes the next deliveries. It may call any method of the Node that does not wait.
	Apply([]Delivery)
	// Snapshot captures the state cheaply. WriteTo then runs in the background, beside later calls.
	Snapshot() io.WriterTo
	// Restore replaces the state with what a WriteTo wrote, here or on another replica of the region.
	// Each byte is verified before r hands it over.
	Restore(r io.Reader, at Position) error
}

// Errors of Propose and Barrier.
var (
	ErrNoLeader   = core.ErrNoLeader
	ErrOverloaded = core.ErrOverloaded
	ErrStopped    = errors.New("the node has stopped")
)

// ErrDamaged means that the node's files are lost or damaged, and that it must begin anew.
var ErrDamaged = fileheader.ErrDamaged

// Status is how far a node has got.
type Status struct {
	Applied          Position
	Regional, Global RingStatus
}

// RingStatus is what a node knows of one ring.
type RingStatus struct {
	Leader config.NodeID // 0 if none is in contact
	Term   uint64
	Commit Index
	// Settled is the version of the cluster whose members the ring has, or 0 while it is changing them.
	Settled int64
}
