package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"globalfs/datastore/block"
)

const (
	// The share of garbage at which a file is rewritten: on an empty disk, on a full one, and at most on request.
	idleGarbage     = 0.5
	pressedGarbage  = 0.05
	thoroughGarbage = 0.125

	// One scan of the index serves segments with this many live bytes, which bounds the entries in memory.
	liveBytesPerScan = 4 << 30
	// Puts wait for the moves of a commit.
	movedPerCommit = 1 << 20
	// Compaction leaves this much of the reserve to the metadata log.
	untouchedReserve = 16 << 20
)

// Compaction says how hard Compact works.
type Compaction struct {
	// Thorough frees nearly all garbage, and not only what is worth the writing at the disk's present fill.
	Thorough bool
	// Pace is called before each move of so many bytes, and may wait. Its error ends the compaction.
	Pace func(ctx context.Context, bytes int) error
}

// victim is a segment to be emptied and removed.
type victim struct {
	number     uint32
	size, live uint64
	records    []record
}

type record struct {
	Key
	entry
	block block.Block // once it has been read
}

func (v *victim) garbage() float64 {
	if v.size == 0 {
		return 1
	}
	return 1 - float64(v.live)/float64(v.size)
}

// Compact gives the space of deleted blocks back, most garbage first, while reads and puts go on.
//
// A segment's live records are appended to the newest one by ordinary commits, and it is removed once the
// index has durably ceased to refer to it. So a crash at any point leaves only garbage behind.
// A record that can't be read is listed as damaged, and keeps its segment until it is replaced.
func (s *Store) Compact(ctx context.Context, how Compaction) error {
	select {
	case s.compacting <- struct{}{}:
		defer func() { <-s.compacting }()
	case <-ctx.Done():
		return ctx.Err()
	}
	room, err := s.room()
	if err != nil {
		return err
	}
	threshold := room.garbageThreshold()
	if how.Thorough {
		threshold = min(threshold, thoroughGarbage)
	}
	err = s.compactSegments(ctx, threshold, how)
	if err != nil && !errors.Is(err, ErrFull) {
		return err
	}
	return errors.Join(err, s.compactIndex(ctx, threshold, how.Thorough))
}

// garbageThreshold falls with the free space, once that is under half of the disk.
func (r room) garbageThreshold() float64 {
	free := float64(r.free-min(r.free, r.reserve)) / float64(max(r.total, 1))
	return min(max(free, pressedGarbage), idleGarbage)
}

func (s *Store) compactSegments(ctx context.Context, threshold float64, how Compaction) error {
	victims, err := s.chooseVictims(threshold)
	if err != nil {
		return err
	}
	var skipped error
	for len(victims) > 0 {
		count := 0
		for live := uint64(0); count < len(victims) && live < liveBytesPerScan; count++ {
			live += victims[count].live
		}
		if err := s.findRecords(ctx, victims[:count]); err != nil {
			return err
		}
		for _, v := range victims[:count] {
			if err := s.empty(ctx, v, how); errors.Is(err, ErrFull) {
				skipped = err
			} else if err != nil {
				return err
			}
			v.records = nil
		}
		victims = victims[count:]
	}
	return skipped
}

// chooseVictims returns segments that are closed, so they gain no more records.
func (s *Store) chooseVictims(threshold float64) ([]*victim, error) {
	sizes, err := s.medium.listSegments()
	if err != nil {
		return nil, err
	}
	// The records of a commit under way would pass for garbage.
	if err := s.write(func(*commit) error { return nil }); err != nil {
		return nil, err
	}
	live, err := s.liveBySegment()
	if err != nil {
		return nil, err
	}
	var victims []*victim
	for number, size := range sizes {
		if v := (&victim{number: number, size: size, live: live[number]}); v.garbage() >= threshold {
			victims = append(victims, v)
		}
	}
	slices.SortFunc(victims, func(a, b *victim) int {
		return cmp.Or(cmp.Compare(b.garbage(), a.garbage()), cmp.Compare(a.number, b.number))
	})
	return victims, s.write(func(c *commit) error {
		if slices.ContainsFunc(victims, func(v *victim) bool { return v.number == c.segments.number }) {
			return c.segments.close()
		}
		return nil
	})
}

// findRecords asks the index rather than the segments, where one damaged header would hide the rest.
func (s *Store) findRecords(ctx context.Context, victims []*victim) error {
	byNumber := make(map[uint32]*victim, len(victims))
	for _, v := range victims {
		byNumber[v.number] = v
	}
	err := s.scan(Key{}, func(key Key, e entry) bool {
		if v := byNumber[e.segment]; v != nil {
			v.records = append(v.records, record{Key: key, entry: e})
		}
		return ctx.Err() == nil
	})
	return cmp.Or(err, ctx.Err())
}

func (s *Store) empty(ctx context.Context, v *victim, how Compaction) error {
	if room, err := s.room(); err != nil {
		return err
	} else if len(v.records) > 0 && room.free < v.live+untouchedReserve {
		return fmt.Errorf("compact segment %s: %w", segmentName(v.number), ErrFull)
	}
	slices.SortFunc(v.records, func(a, b record) int { return cmp.Compare(a.offset, b.offset) })
	for rest := v.records; len(rest) > 0; {
		count, size := 0, 0
		for ; count < len(rest) && size < movedPerCommit; count++ {
			size += int(rest[count].size)
		}
		if err := how.Pace(ctx, size); err != nil {
			return err
		}
		if err := s.move(rest[:count]); err != nil {
			return err
		}
		rest = rest[count:]
	}
	if referred, err := s.refersTo(v); referred || err != nil {
		return err
	}
	return s.medium.removeSegment(v.number)
}

// refersTo wants the entries and the count of live bytes to agree that the segment is empty.
func (s *Store) refersTo(v *victim) (bool, error) {
	for _, r := range v.records {
		e, err := s.lookup(r.Partition, r.Name)
		if !errors.Is(err, ErrAbsent) && (err != nil || e.segment == v.number) {
			return true, err
		}
	}
	var live uint64
	err := s.readCounts(numberKey(prefixSegment, uint64(v.number)), &live)
	return live > 0, err
}

func (s *Store) move(records []record) error {
	buffer := NewBuffer()
	defer buffer.Release()
	readable := make([]record, 0, len(records))
	for _, r := range records {
		var err error
		if r.block, err = readRecord(s.medium, r.Partition, r.Name, r.entry, buffer); err == nil {
			readable = append(readable, r)
		} else if err := s.SetDamaged(r.Key, true); err != nil {
			return err
		}
	}
	// The moves before a failure stand, as each is whole by itself.
	return s.write(func(c *commit) error {
		for _, r := range readable {
			now, err := c.current(r.Partition, r.Name)
			if err != nil || !now.samePlace(r.entry) {
				continue
			}
			moved, err := c.appendRecord(r.Partition, r.block, now.stamp)
			if err != nil {
				return err
			}
			c.liveBytes[now.segment] -= now.recordSize()
			c.liveBytes[moved.segment] += moved.recordSize()
			c.setEntry(r.Partition, r.Name, moved)
		}
		return nil
	})
}
