package raftlog

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"

	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

var segmentFormat = fileheader.Format{Magic: "GFLG", Version: 1}

// All salts are encoded in as many bytes, so that a log's lengths, and with them a simulation, do not depend on chance.
const leastSalt = 1 << 30

// segment is one file of the log.
type segment struct {
	sequence int64
	// after is the log's last index when the segment began. No later entry counts in an earlier segment.
	after uint64
}

func (l *Log) fileName(sequence int64) string {
	return fmt.Sprintf("%s-%016x.log", l.options.Name, sequence)
}

// listSegments returns the sequence numbers of the log's files, in order.
func (l *Log) listSegments() ([]int64, error) {
	names, err := l.dir.List()
	var sequences []int64
	for _, name := range names {
		digits := strings.TrimSuffix(strings.TrimPrefix(name, l.options.Name+"-"), ".log")
		if sequence, err := strconv.ParseInt(digits, 16, 64); err == nil && name == l.fileName(sequence) {
			sequences = append(sequences, sequence)
		}
	}
	return sequences, err
}

// startSegment durably begins the next file. Unless it continues the log, it replaces all entries with base.
func (l *Log) startSegment(base ID, continues bool) error {
	header := &ringwire.SegmentHeader{
		Sequence: l.tail.sequence + 1, Salt: leastSalt + rand.Int32N(leastSalt),
		BaseIndex: int64(base.Index), BaseTerm: int64(base.Term),
		Term: int64(l.state.Term), Vote: int64(l.state.Vote), Commit: int64(l.state.Commit),
		Owner: int64(l.owner), Members: l.members.Encode(),
	}
	if continues {
		header.PreviousLength = l.tail.length
	}
	if err := l.tail.close(); err != nil {
		return err
	}
	var length int64
	file, err := l.publish(header.Sequence, func(file disk.File) (err error) {
		length, err = segmentFormat.Write(file, header)
		return err
	})
	if err != nil {
		return err
	}
	l.tail = tail{file: file, sequence: header.Sequence, salt: salt(header.Salt), length: length, synced: length, allocated: length}
	l.segments = append(l.segments, segment{header.Sequence, base.Index})
	if continues {
		return nil
	}
	l.mu.Lock()
	l.index.reset(base)
	l.changes = nil
	l.mu.Unlock()
	return l.removeOldest(len(l.segments) - 1)
}

// publish has a new file filled, and durably makes it a segment. It returns the file open.
func (l *Log) publish(sequence int64, fill func(disk.File) error) (disk.File, error) {
	temporary := l.options.Name + ".tmp"
	file, err := l.dir.Create(temporary)
	if err != nil {
		return nil, err
	}
	err = fill(file)
	if err == nil {
		err = disk.Publish(l.dir, file, temporary, l.fileName(sequence))
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// trim removes the segments that hold no entry after the given one, which is committed.
func (l *Log) trim(through uint64) error {
	count := 0
	for count < maxRemovalsPerWrite && count+1 < len(l.segments) && l.segments[count+1].after <= through {
		count++
	}
	if count == 0 {
		return nil
	}
	l.mu.Lock()
	for _, next := range l.segments[1 : count+1] {
		l.index.trim(max(next.after, l.index.base.Index))
	}
	l.mu.Unlock()
	return l.removeOldest(count)
}

func (l *Log) noteMoreToTrim(through uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.segments) > 1 {
		l.moreToTrim = l.segments[1].after <= through
		return
	}
	// The next write closes a full segment, and can then remove it.
	last := l.index.lastIndex
	l.moreToTrim = l.tail.length >= l.options.SegmentBytes && l.segments[0].after < last && last <= through
}

// removeOldest syncs after each file, so that a power cut leaves no gap between those that remain.
func (l *Log) removeOldest(count int) error {
	for range count {
		if err := l.dir.Remove(l.fileName(l.segments[0].sequence)); err != nil {
			return err
		}
		if err := l.dir.Sync(); err != nil {
			return err
		}
		l.segments = l.segments[1:]
	}
	return nil
}
