package raftlog

import (
	"errors"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/disk"
)

const (
	// A segment is filled with zeros this far ahead. Syncing bytes that overwrite them changes no metadata
	// of the file system, unlike bytes that extend the file or land in space reserved by fallocate.
	allocationBytes = 256 << 10
	// A larger write buffer is not kept for the next write.
	maxIdleBuffer = 1 << 20
	// Removing a file takes milliseconds, for which the next write waits. Later writes remove the rest.
	maxRemovalsPerWrite = 1
)

// Update is one change to a log. Its parts apply in the order of the fields.
type Update struct {
	Members *Members        // committed ones, to be recorded
	Reset   *ID             // drops all entries, and makes the log continue after this one
	Entries []*raftpb.Entry // replace those from the first one's index on; never modified later
	State   State
	Trim    uint64 // entries through this one are committed, and no longer needed
}

// tail is the segment being written.
type tail struct {
	file      disk.File // nil until the first Write
	sequence  int64
	salt      salt
	length    int64 // of the header and the records
	synced    int64
	allocated int64
	buffer    []byte   // records that follow length, still to be written
	added     []placed // the entries among them
}

type placed struct {
	entry *raftpb.Entry
	where extent
}

// Write applies updates with one sync for all, and none if only the commit index has changed.
// An error is final: a sync that is tried again may succeed although the bytes are lost.
func (l *Log) Write(updates ...Update) error {
	if l.failure == nil {
		l.failure = l.write(updates)
	}
	return l.failure
}

func (l *Log) write(updates []Update) error {
	if err := l.rewriteReplayed(); err != nil {
		return err
	}
	// What a restart found is never added to: a torn write may have left valid records further on.
	if l.tail.file == nil || l.tail.length >= l.options.SegmentBytes {
		if err := l.startSegment(l.index.last(), !l.IsNew()); err != nil {
			return err
		}
	}
	state, trim := l.state, uint64(0)
	for _, update := range updates {
		if update.Members != nil || update.Reset != nil {
			if err := l.renew(state, update); err != nil {
				return err
			}
		}
		for _, entry := range update.Entries {
			l.tail.added = append(l.tail.added, placed{entry, l.tail.add(entryRecord(entry))})
		}
		state, trim = update.State, max(trim, update.Trim)
	}
	if err := l.flush(state); err != nil {
		return err
	}
	defer l.noteMoreToTrim(trim)
	return l.trim(trim)
}

// renew starts a segment, whose header records an update's members and its reset at once.
func (l *Log) renew(state State, update Update) error {
	if err := l.flush(state); err != nil {
		return err
	}
	if update.Members != nil {
		l.members = *update.Members
	}
	if update.Reset != nil {
		return l.startSegment(*update.Reset, false)
	}
	return l.startSegment(l.index.last(), true)
}

// flush writes the buffer and then the state, whose commit index may refer to the buffer's entries.
func (l *Log) flush(state State) error {
	if state != l.state {
		l.tail.add(stateRecord(state))
	}
	if err := l.tail.write(); err != nil {
		return err
	}
	if len(l.tail.added) > 0 || state.Term != l.state.Term || state.Vote != l.state.Vote {
		if err := l.tail.sync(); err != nil {
			return err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = state
	for _, added := range l.tail.added {
		l.index.add(ID{added.entry.GetIndex(), added.entry.GetTerm()}, added.where)
		l.index.cache.add(added.entry)
	}
	clear(l.tail.added)
	l.tail.added = l.tail.added[:0]
	return nil
}

// Close syncs the log and closes its file.
func (l *Log) Close() error {
	if l.failure == nil && l.tail.file != nil {
		return errors.Join(l.seal(), l.tail.close())
	}
	if l.tail.file != nil {
		return l.tail.file.Close()
	}
	return nil
}

// seal adds a record that vouches for all the others, so that damage to the last is not taken for a torn write.
func (l *Log) seal() error {
	if err := l.tail.sync(); err != nil {
		return err
	}
	l.tail.add(stateRecord(l.state))
	return l.tail.write()
}

func (t *tail) add(r record) extent {
	start := t.length + int64(len(t.buffer))
	t.buffer = t.salt.appendRecord(t.buffer, r, start, t.synced)
	return extent{sequence: t.sequence, salt: t.salt, start: start, end: t.length + int64(len(t.buffer))}
}

func (t *tail) write() error {
	if len(t.buffer) == 0 {
		return nil
	}
	end := t.length + int64(len(t.buffer))
	if end > t.allocated {
		t.allocated = end + min(end*8, allocationBytes)
		t.buffer = append(t.buffer, make([]byte, t.allocated-end)...)
	}
	if _, err := t.file.WriteAt(t.buffer, t.length); err != nil {
		return err
	}
	t.length, t.buffer = end, t.buffer[:0]
	if cap(t.buffer) > maxIdleBuffer {
		t.buffer = nil
	}
	return nil
}

func (t *tail) sync() error {
	if t.synced == t.length {
		return nil
	}
	if err := t.file.Sync(); err != nil {
		return err
	}
	t.synced = t.length
	return nil
}

func (t *tail) close() error {
	if t.file == nil {
		return nil
	}
	err := errors.Join(t.sync(), t.file.Close())
	t.file = nil
	return err
}
