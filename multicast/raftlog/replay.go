package raftlog

import (
	"fmt"
	"slices"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

// Open reads and verifies a log, which need not exist. It changes no file: the first Write does,
// and only once that has returned is all that Open found durable.
func Open(dir disk.Dir, options Options) (*Log, error) {
	l := &Log{dir: dir, options: options, owner: options.Owner, members: options.Members}
	l.index.cache.limit = options.CacheBytes
	sequences, err := l.listSegments()
	if err != nil {
		return nil, err
	}
	for _, sequence := range sequences {
		if err := l.replaySegment(sequence); err != nil {
			return nil, fmt.Errorf("%s: %w", dir.Path(l.fileName(sequence)), err)
		}
	}
	if l.state.Commit > l.index.lastIndex {
		return nil, fmt.Errorf("%s: %w", dir.Path(l.fileName(l.tail.sequence)),
			fileheader.Damaged("entry %d is committed, but the log ends at %d", l.state.Commit, l.index.lastIndex))
	}
	return l, nil
}

func (l *Log) replaySegment(sequence int64) error {
	file, err := l.dir.Open(l.fileName(sequence))
	if err != nil {
		return err
	}
	defer file.Close()
	var header ringwire.SegmentHeader
	start, err := segmentFormat.Read(file, &header)
	if err != nil {
		return err
	}
	if err := l.replayHeader(sequence, &header); err != nil {
		return err
	}
	size, err := file.Size()
	if err != nil {
		return err
	}
	data, err := disk.ReadRange(file, 0, size)
	if err != nil {
		return err
	}
	l.tail = tail{sequence: sequence, salt: salt(header.Salt), length: start}
	if err := l.replayRecords(data[start:]); err != nil {
		return err
	}
	l.replayed = data[:l.tail.length]
	return nil
}

// rewriteReplayed puts a copy of the last segment in its place. After a failed sync, Linux keeps the pages
// readable but marks them clean, so syncing that file again would store nothing. Nor is it enough to write over
// them, as the file system may have given up on their extents too. Earlier segments were synced before they were left.
func (l *Log) rewriteReplayed() error {
	if l.replayed == nil {
		return nil
	}
	file, err := l.publish(l.tail.sequence, func(file disk.File) error {
		_, err := file.WriteAt(l.replayed, 0)
		return err
	})
	if err != nil {
		return err
	}
	l.replayed = nil
	return file.Close()
}

func (l *Log) replayHeader(sequence int64, header *ringwire.SegmentHeader) error {
	base := ID{uint64(header.BaseIndex), uint64(header.BaseTerm)}
	members, wellFormed := DecodeMembers(header.Members)
	switch {
	case header.Sequence != sequence || !wellFormed || header.BaseIndex < 0:
		return fileheader.Damaged("its header is not that of segment %d", sequence)
	case l.IsNew() || header.PreviousLength == 0:
		l.index.reset(base)
		l.changes = nil
	case sequence != l.tail.sequence+1:
		return fileheader.Damaged("%s, which comes before it, is missing", l.fileName(sequence-1))
	case header.PreviousLength != l.tail.length || base != l.index.last():
		return fileheader.Damaged("it follows byte %d of %s, which is intact only up to byte %d",
			header.PreviousLength, l.fileName(l.tail.sequence), l.tail.length)
	}
	l.segments = append(l.segments, segment{sequence, base.Index})
	l.state = State{uint64(header.Term), uint64(header.Vote), uint64(header.Commit)}
	l.owner, l.members = uint64(header.Owner), members
	return nil
}

// replayRecords stops at the first byte that starts no record, and leaves that offset in l.tail.length.
func (l *Log) replayRecords(data []byte) error {
	t := &l.tail
	for {
		r, size := t.salt.parseRecord(data, t.length)
		if size == 0 {
			break
		}
		where := extent{sequence: t.sequence, salt: t.salt, start: t.length, end: t.length + int64(size)}
		if err := l.replayRecord(r, where); err != nil {
			return err
		}
		data, t.length = data[size:], where.end
	}
	if t.salt.wasSynced(data, t.length) {
		return fileheader.Damaged("the record at byte %d fails its checksum", t.length)
	}
	return nil
}

func (l *Log) replayRecord(r record, where extent) error {
	switch id := (ID{r.numbers[0], r.numbers[1]}); {
	case r.kind == kindState:
		l.state = r.state()
	case r.kind != kindEntry:
		return fileheader.Damaged("the record at byte %d is of the unknown kind %d", where.start, r.kind)
	case id.Index > l.index.lastIndex+1:
		return fileheader.Damaged("entry %d follows entry %d", id.Index, l.index.lastIndex)
	case id.Index <= l.index.base.Index:
		// It overwrote an entry of a segment that has been trimmed since, so it is not needed either.
		l.index.reset(id)
		l.changes = nil
	default:
		l.index.add(id, where)
		kept, _ := slices.BinarySearch(l.changes, id.Index)
		if l.changes = l.changes[:kept]; raftpb.EntryType(r.numbers[2]) != raftpb.EntryNormal {
			l.changes = append(l.changes, id.Index)
		}
	}
	return nil
}
