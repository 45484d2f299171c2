// Package store opens all that a replica keeps on disk, its two logs and its checkpoint, and makes sure
// that they belong together. It knows nothing of the network.
package store

import (
	"errors"
	"fmt"
	"io"

	"globalfs/multicast/checkpoint"
	"globalfs/multicast/core"
	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
	"globalfs/multicast/raftlog"
)

// Options describe a store.
type Options struct {
	Self         uint64
	Layout       core.Layout // gives the members of logs that are new; if it is zero, they have none
	MustExist    bool
	SegmentBytes int64
	CacheBytes   int
}

// Store is a replica's files.
type Store struct {
	Logs        [2]*raftlog.Log // by core.Ring
	Checkpoints *checkpoint.Store
}

// Open verifies the logs and the checkpoint's header. It changes no file, and holds none open.
func Open(dir disk.Dir, options Options) (*Store, error) {
	checkpoints, err := checkpoint.OpenStore(dir)
	if err != nil {
		return nil, err
	}
	s := &Store{Checkpoints: checkpoints}
	for _, ring := range []core.Ring{core.Regional, core.Global} {
		s.Logs[ring], err = raftlog.Open(dir, raftlog.Options{
			Name: ring.String(), Owner: options.Self, Members: options.Layout.Members(ring, options.Self),
			SegmentBytes: options.SegmentBytes, CacheBytes: options.CacheBytes,
		})
		if err != nil {
			return nil, err
		}
		switch owner := s.Logs[ring].Owner(); {
		case core.NodeOf(owner) != core.NodeOf(options.Self):
			return nil, fmt.Errorf("%s: the %s log belongs to node %d, not %d; give each node its own directory",
				dir.Path(""), ring, core.NodeOf(owner), core.NodeOf(options.Self))
		case owner != options.Self:
			return nil, fmt.Errorf("%s: %w", dir.Path(""), incomplete("the %s log is from an earlier disk of this node", ring))
		}
	}
	if err := s.checkComplete(options.MustExist); err != nil {
		return nil, fmt.Errorf("%s: %w", dir.Path(""), err)
	}
	return s, nil
}

// incompleteError is damage to the files as a whole.
type incompleteError string

func (e incompleteError) Error() string { return string(e) }
func (incompleteError) Unwrap() error   { return fileheader.ErrDamaged }

func incomplete(format string, args ...any) error {
	return incompleteError(fmt.Sprintf(format, args...))
}

func (s *Store) checkComplete(mustExist bool) error {
	newest, regional := s.Checkpoints.Newest(), s.Logs[core.Regional]
	used := mustExist || newest.RegionalIndex > 0 || regional.IsUsed() || s.Logs[core.Global].IsUsed()
	for ring, log := range s.Logs {
		if used && log.IsNew() {
			return incomplete("the %s log is missing", core.Ring(ring))
		}
	}
	first, err := regional.FirstIndex()
	switch {
	case err != nil:
		return err
	case first-1 > uint64(newest.RegionalIndex):
		return incomplete("the regional log starts at entry %d, and the checkpoint that leads up to it is missing", first)
	case !newest.Received && !regional.Has(s.checkpointID()):
		return incomplete("the regional log lacks entry %d, at which the checkpoint was taken", newest.RegionalIndex)
	}
	return nil
}

func (s *Store) checkpointID() raftlog.ID {
	newest := s.Checkpoints.Newest()
	return raftlog.ID{Index: uint64(newest.RegionalIndex), Term: uint64(newest.Term)}
}

// Start finishes what a crash interrupted, and makes all that the logs hold durable. The store must then be closed.
func (s *Store) Start() error {
	if err := s.Checkpoints.RemoveUnfinished(); err != nil {
		return err
	}
	// A checkpoint that was received is stored before the log gives way to it.
	if id, regional := s.checkpointID(), s.Logs[core.Regional]; !regional.Has(id) {
		members, ok := raftlog.DecodeMembers(s.Checkpoints.Newest().Members)
		if !ok {
			return incomplete("the checkpoint that was received names no members")
		}
		if err := regional.Write(raftlog.Update{Members: &members, Reset: &id, State: regional.State()}); err != nil {
			return err
		}
	}
	return errors.Join(s.Logs[core.Regional].Write(), s.Logs[core.Global].Write())
}

// Seed gives a new store the state from which a new region starts, as of a global index.
// The store's owner is then the only member of the region's ring.
func (s *Store) Seed(state io.Reader, global core.Index, version int64) error {
	founder := raftlog.Members{Voters: []uint64{s.Logs[core.Regional].Owner()}, Version: version}
	writer, err := s.Checkpoints.Create(checkpoint.Header{RegionalIndex: 1, Term: 1, GlobalIndex: int64(global), Received: true, Members: founder.Encode()})
	if err != nil {
		return err
	}
	if _, err = io.Copy(writer, state); err == nil {
		err = writer.Commit()
	}
	return errors.Join(err, writer.Close())
}

// Close syncs and closes the logs.
func (s *Store) Close() error {
	return errors.Join(s.Logs[core.Regional].Close(), s.Logs[core.Global].Close())
}

// PositionOf returns where a checkpoint was taken.
func PositionOf(header checkpoint.Header) core.Position {
	return core.Position{Regional: core.Index(header.RegionalIndex), Global: core.Index(header.GlobalIndex)}
}
