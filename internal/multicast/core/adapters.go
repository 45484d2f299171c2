package core

import (
	"errors"
	"fmt"
	"log/slog"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
)

// storage is a log as Raft sees it.
type storage struct {
	raft.Storage
	self    uint64
	applied uint64 // at the start
}

func (s storage) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	state, members, err := s.Storage.InitialState()
	if err != nil {
		return nil, nil, err
	}
	state.Commit = new(max(state.GetCommit(), s.applied))
	// All that a sole voter has stored is committed. Raft relies on it to know that: it answers
	// barriers before it has committed anything in its own term.
	if voters := members.GetVoters(); len(voters) == 1 && voters[0] == s.self {
		last, err := s.LastIndex()
		if err != nil {
			return nil, nil, err
		}
		state.Commit = &last
	}
	return state, members, nil
}

func (s storage) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	entries, err := s.Storage.Entries(lo, hi, maxSize)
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
	panic(failure{fmt.Errorf("the %s ring cannot go on: %s", l.ring, fmt.Sprint(v...))})
}
