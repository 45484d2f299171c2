// Package core is one replica's part in its two Raft rings and in the relay between them.
// Ticks, messages and finished work go in; messages, writes and deliveries come out through a Host.
// It has no clock, goroutine or randomness, and does no I/O but to read its logs through raft.Storage,
// so the same inputs always give the same outputs.
package core

import (
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/raftlog"
)

// Host does a replica's I/O. Its methods must neither wait nor call the replica.
type Host interface {
	// Send may lose, repeat or reorder batches. It returns false if it knows that this one is lost.
	Send(Batch) bool
	// SendCheckpoint brings the newest checkpoint to a replica's CheckpointReceived, then calls CheckpointSent.
	SendCheckpoint(to, term uint64)
	// Write changes a ring's log, in the order of the calls, then calls Written.
	Write(Ring, raftlog.Update)
	// Apply has the state machine do work, in the order of the calls, then calls Applied.
	Apply(Work)
	// LeaderChanged gives a ring's term, and its leader or 0.
	LeaderChanged(ring Ring, leader, term uint64)
	// BarrierPassed gives an index that answers every ticket up to this one.
	BarrierPassed(Ring, Ticket, Index)
	// DiskChanged reports that a write to a log is overdue, and later that none is.
	DiskChanged(Disk)
	// Fail reports that the replica has stopped for good.
	Fail(error)
}

// Batch is messages of one ring from one replica to another.
type Batch struct {
	Ring     Ring
	From, To uint64
	Messages []*raftpb.Message
	Relay    RelayReport
	Members  *raftlog.Members // with a snapshot
}

// Work is what the state machine has to do next.
type Work struct {
	// Restore says to load the newest checkpoint. That may reach past some of the deliveries that follow.
	Restore    bool
	Deliveries []Delivery
	Term       uint64 // of the last delivery's entry
}
