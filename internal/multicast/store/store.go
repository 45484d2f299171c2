// Package store opens all that a replica keeps on disk, its two logs and its checkpoint, and makes sure
// that they belong together. It knows nothing of the network.
package store

import (
	"errors"
	"fmt"

	"globalfs/internal/multicast/checkpoint"
	"globalfs/internal/multicast/core"
	"globalfs/internal/multicast/disk"
	"globalfs/internal/multicast/raftlog"
)

// Options describe a store.
type Options struct {
	Self         uint64
	Layout       core.Layout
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
		members := options.Layout.Members(ring, options.Self)
		s.Logs[ring], err = raftlog.Open(dir, raftlog.Options{
			Name: ring.String(), Members: members, SegmentBytes: options.SegmentBytes, CacheBytes: options.CacheBytes,
		})
		if err != nil {
			return nil, err
		}
		if err := checkMembers(s.Logs[ring].Members(), members); err != nil {
			return nil, fmt.Errorf("%s: the %s log %w", dir.Path(""), ring, err)
		}
	}
	if err := s.checkComplete(); err != nil {
		return nil, fmt.Errorf("%s: %w", dir.Path(""), err)
	}
	return s, nil
}

// checkMembers refuses an edited cluster file, under which two quorums might not overlap.
func checkMembers(recorded, configured raftlog.Members) error {
	if recorded.Owner != configured.Owner {
		return fmt.Errorf("belongs to node %d, not %d; give each node its own directory", recorded.Owner, configured.Owner)
	}
	if !recorded.Equal(configured) {
		return fmt.Errorf("has the voters %v and learners %v, but the cluster file gives %v and %v; undo the change to that file",
			recorded.Voters, recorded.Learners, configured.Voters, configured.Learners)
	}
	return nil
}

func (s *Store) checkComplete() error {
	newest, regional := s.Checkpoints.Newest(), s.Logs[core.Regional]
	used := newest.RegionalIndex > 0 || regional.IsUsed() || s.Logs[core.Global].IsUsed()
	for ring, log := range s.Logs {
		if used && log.IsNew() {
			return fmt.Errorf("the %s log is missing", core.Ring(ring))
		}
	}
	first, err := regional.FirstIndex()
	switch {
	case err != nil:
		return err
	case first-1 > uint64(newest.RegionalIndex):
		return fmt.Errorf("the regional log starts at entry %d, and the checkpoint that leads up to it is missing", first)
	case !newest.Received && !regional.Has(s.checkpointID()):
		return fmt.Errorf("the regional log lacks entry %d, at which the checkpoint was taken", newest.RegionalIndex)
	}
	return nil
}

func (s *Store) checkpointID() raftlog.ID {
	newest := s.Checkpoints.Newest()
	return raftlog.ID{Index: uint64(newest.RegionalIndex), Term: uint64(newest.Term)}
}

// Start finishes what a crash interrupted, and readies the logs for writing. The store must then be closed.
func (s *Store) Start() error {
	if err := s.Checkpoints.RemoveUnfinished(); err != nil {
		return err
	}
	// A checkpoint that was received is stored before the log gives way to it.
	if id, regional := s.checkpointID(), s.Logs[core.Regional]; !regional.Has(id) {
		if err := regional.Write(raftlog.Update{Reset: &id, State: regional.State()}); err != nil {
			return err
		}
	}
	return errors.Join(s.Logs[core.Regional].Write(), s.Logs[core.Global].Write())
}

// Close syncs and closes the logs.
func (s *Store) Close() error {
	return errors.Join(s.Logs[core.Regional].Close(), s.Logs[core.Global].Close())
}

// PositionOf returns where a checkpoint was taken.
func PositionOf(header checkpoint.Header) core.Position {
	return core.Position{Regional: core.Index(header.RegionalIndex), Global: core.Index(header.GlobalIndex)}
}
