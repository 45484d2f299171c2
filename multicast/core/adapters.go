package core

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/fileheader"
	"globalfs/multicast/raftlog"
)

// Log is what a replica reads of a raftlog.Log.
type Log interface {
	raft.Storage
	Members() raftlog.Members
	Changes() []uint64
	HasMoreToTrim() bool
}

// storage is a log as Raft sees it.
type storage struct {
	Log
	ring *ring
}

func (s storage) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	state := s.ring.state
	return &raftpb.HardState{Term: &state.Term, Vote: &state.Vote, Commit: &state.Commit}, s.ring.members.ConfState(), nil
}

func (s storage) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	entries, err := s.Log.Entries(lo, hi, maxSize)
	if err != nil && !errors.Is(err, raft.ErrCompacted) {
		panic(failure{err})
	}
	return entries, err
}

// raftLogger drops Raft's account of normal work, and turns its panics into failures.
type raftLogger struct {
	log  *slog.Logger
	ring Ring
}

func (raftLogger) Debug(...any)          {}
func (raftLogger) Debugf(string, ...any) {}
func (raftLogger) Info(...any)           {}
func (raftLogger) Infof(string, ...any)  {}

func (l raftLogger) Warning(v ...any)                 { l.log.Warn(fmt.Sprint(v...), "ring", l.ring.String()) }
func (l raftLogger) Warningf(format string, v ...any) { l.Warning(fmt.Sprintf(format, v...)) }
func (l raftLogger) Error(v ...any)                   { l.log.Error(fmt.Sprint(v...), "ring", l.ring.String()) }
func (l raftLogger) Errorf(format string, v ...any)   { l.Error(fmt.Sprintf(format, v...)) }
func (l raftLogger) Fatal(v ...any)                   { l.Panic(v...) }
func (l raftLogger) Fatalf(format string, v ...any)   { l.Panicf(format, v...) }
func (l raftLogger) Panicf(format string, v ...any)   { l.Panic(fmt.Sprintf(format, v...)) }

func (l raftLogger) Panic(v ...any) {
	cause := errors.New(fmt.Sprint(v...))
	// Only this text tells that the leader counts on entries which the log has lost, as an old copy of a disk has.
	if strings.Contains(cause.Error(), "Was the raft log corrupted, truncated, or lost?") {
		cause = fileheader.Damaged("%v", cause)
	}
	panic(failure{fmt.Errorf("the %s ring cannot go on: %w", l.ring, cause)})
}
