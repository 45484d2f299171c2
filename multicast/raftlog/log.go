// Package raftlog keeps one Raft ring's entries, term and vote in checksummed segment files.
// What Write has synced survives a power cut; a torn write is dropped, and any other damage is an error.
// Only the newest entries stay in memory. It knows nothing of the network or of what entries mean.
package raftlog

import (
	"fmt"
	"slices"
	"sync"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

// ID names an entry.
type ID struct{ Index, Term uint64 }

// State is what Raft must remember beside its entries. Commit may lag.
type State struct{ Term, Vote, Commit uint64 }

// Options describe a log.
type Options struct {
	Name         string  // starts the names of its files
	Owner        uint64  // recorded if the log is new
	Members      Members // likewise
	SegmentBytes int64   // a segment that has reached this size is followed by a new one
	CacheBytes   int     // memory for the newest entries
}

// Log is a raft.Storage. One goroutine may write while any others read.
type Log struct {
	dir     disk.Dir
	options Options
	owner   uint64
	changes []uint64

	// The writer's own.
	members  Members
	segments []segment
	tail     tail
	replayed []byte // the intact part of the last segment that Open found, until the first Write
	failure  error

	mu         sync.Mutex // only the writer changes what it guards
	state      State
	index      index
	moreToTrim bool
}

// Owner returns the member whose log this is.
func (l *Log) Owner() uint64 { return l.owner }

// Members returns the members that the log has recorded. It must not be called during a Write.
func (l *Log) Members() Members { return l.members }

// Changes returns the indexes of the entries that change the members, among those that Open found.
func (l *Log) Changes() []uint64 {
	first, _ := l.FirstIndex()
	start, _ := slices.BinarySearch(l.changes, first)
	return l.changes[start:]
}

// HasMoreToTrim reports whether another write with the last one's Trim would remove a file.
func (l *Log) HasMoreToTrim() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.moreToTrim
}

// IsNew reports whether the log has no file yet.
func (l *Log) IsNew() bool { return len(l.segments) == 0 }

// IsUsed reports whether the log has seen an election.
func (l *Log) IsUsed() bool { return l.State().Term > 0 }

// State returns the last state that was written.
func (l *Log) State() State {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state
}

// Has reports whether the log holds an entry, or starts right after it.
func (l *Log) Has(id ID) bool {
	term, err := l.Term(id.Index)
	return err == nil && term == id.Term
}

func (l *Log) InitialState() (*raftpb.HardState, *raftpb.ConfState, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	state := l.state
	// A power cut may keep entries and lose the state written with them. No vote of that term was sent.
	if last := l.index.last(); last.Term > state.Term {
		state.Term, state.Vote = last.Term, raft.None
	}
	state.Commit = max(state.Commit, l.index.base.Index)
	return &raftpb.HardState{Term: &state.Term, Vote: &state.Vote, Commit: &state.Commit}, l.members.ConfState(), nil
}

func (l *Log) FirstIndex() (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.index.base.Index + 1, nil
}

func (l *Log) LastIndex() (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.index.lastIndex, nil
}

func (l *Log) Term(i uint64) (uint64, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case i < l.index.base.Index:
		return 0, raft.ErrCompacted
	case i > l.index.lastIndex:
		return 0, raft.ErrUnavailable
	}
	return l.index.term(i), nil
}

// Snapshot describes the last entry that was trimmed. It has no data, and no members.
func (l *Log) Snapshot() (*raftpb.Snapshot, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	base := l.index.base
	return &raftpb.Snapshot{Metadata: &raftpb.SnapshotMetadata{Index: &base.Index, Term: &base.Term}}, nil
}

// Entries returns entries from lo up to hi: at least one, and no more than fit in maxSize.
func (l *Log) Entries(lo, hi, maxSize uint64) ([]*raftpb.Entry, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case lo <= l.index.base.Index:
		return nil, raft.ErrCompacted
	case hi > l.index.lastIndex+1:
		return nil, raft.ErrUnavailable
	}
	var entries []*raftpb.Entry
	for size := uint64(0); lo < hi; {
		next, err := l.entriesFrom(lo)
		if err != nil {
			return nil, err
		}
		for _, entry := range next[:min(uint64(len(next)), hi-lo)] {
			if size += uint64(len(entry.GetData()) + entryOverhead); size > maxSize && len(entries) > 0 {
				return entries, nil
			}
			entries, lo = append(entries, entry), lo+1
		}
	}
	return entries, nil
}

// entriesFrom returns one or more entries, starting at an index that the log holds.
func (l *Log) entriesFrom(first uint64) ([]*raftpb.Entry, error) {
	if cached := l.index.cache.from(first); len(cached) > 0 {
		return cached, nil
	}
	where, last := l.index.locate(first)
	entries, err := l.readExtent(where, first, last)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", l.dir.Path(l.fileName(where.sequence)), err)
	}
	return entries, nil
}

func (l *Log) readExtent(where extent, first, last uint64) ([]*raftpb.Entry, error) {
	file, err := l.dir.Open(l.fileName(where.sequence))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := disk.ReadRange(file, where.start, where.end)
	if err != nil {
		return nil, err
	}
	var entries []*raftpb.Entry
	for offset := where.start; first <= last; {
		r, size := where.salt.parseRecord(data[offset-where.start:], offset)
		if size == 0 {
			return nil, fileheader.Damaged("the record at byte %d fails its checksum", offset)
		}
		if r.kind == kindEntry && r.numbers[0] == first {
			entries, first = append(entries, r.entry()), first+1
		}
		offset += int64(size)
	}
	return entries, nil
}
