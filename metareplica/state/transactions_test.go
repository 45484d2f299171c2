package state

import (
	"iter"
	"maps"
	"slices"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// someTransaction runs random steps on states that may have passed when it arrives. Some are wrong outright.
func (s *actor) someTransaction() *metawire.Command {
	t := &metawire.Transaction{Trial: s.oneIn(8)}
	command := s.command(&metawire.Op{Transact: t})
	drafts := map[partition.ID]*namespace.Draft{}
	draftOf := func(id partition.ID) *namespace.Draft {
		if drafts[id] == nil {
			drafts[id] = namespace.NewDraft(newPlainState(s.recordsOf(id)), id)
		}
		return drafts[id]
	}
	for range 1 + s.random.IntN(6) {
		id := s.partition
		if s.oneIn(4) || id == partition.Global && s.oneIn(2) {
			id = partition.Global
		} else if id == partition.Global || s.oneIn(50) {
			id = s.somePartition()
		}
		if s.partition == partition.Global && s.oneIn(3) {
			if t.Steps = append(t.Steps, s.someCarry(command, draftOf)...); s.oneIn(2) {
				break
			}
			continue
		}
		act := s.someAct(s.latest(id), draftOf(id), id != s.partition && s.partition != partition.Global && !s.oneIn(10))
		outcome, err := draftOf(id).Run(command, act)
		if act.Check != nil && err == nil && outcome.Errno == 0 {
			outcome.Note(act.Check)
		}
		if err != nil && !s.oneIn(10) {
			continue
		}
		t.Steps = append(t.Steps, &metawire.Step{Partition: int16(id), Act: act, Errno: int32(outcome.Errno)})
		for _, half := range outcome.Halves {
			_ = draftOf(half.Partition).RunHalf(half, command.Time) // a region that lags may lack the inode
		}
	}
	return command
}

// someCarry returns the steps of a rename between partitions, if it can be made. Now and then it forges the file.
func (s *actor) someCarry(command *metawire.Command, draftOf func(partition.ID) *namespace.Draft) []*metawire.Step {
	for range 20 {
		if from, to := s.somePartition(), s.somePartition(); from != to {
			if steps := s.tryCarry(command, from, to, draftOf); len(steps) == 2 || s.oneIn(30) {
				return steps
			}
		}
	}
	return nil
}

func (s *actor) tryCarry(command *metawire.Command, from, to partition.ID, draftOf func(partition.ID) *namespace.Draft) []*metawire.Step {
	dir, entry := s.someEntry(s.latest(from), anyInode)
	if edits := draftOf(from).EntryEdits; len(edits) > 0 && s.oneIn(2) {
		dir, entry = edits[len(edits)-1].Dir, edits[len(edits)-1].Entry
	}
	leave := &metawire.Act{Leave: &metawire.Leave{Dir: dir, Name: entry.Name, Ino: entry.Ino, To: int16(to)}}
	leaving, err := draftOf(from).Try(command, leave)
	if err != nil || leaving.Errno != 0 {
		return []*metawire.Step{{Partition: int16(from), Act: leave, Errno: int32(leaving.Errno)}}
	}
	arrive := &metawire.Act{Arrive: &metawire.Arrive{Dir: s.someInode(s.latest(to), namespace.IsDir), Name: s.someName()}}
	arrive.Arrive.File, leave.Leave.Digest = namespace.Carrying(leaving.Inode, leaving.Extents)
	if arriving, err := draftOf(to).Run(command, arrive); err != nil || arriving.Errno != 0 {
		return nil
	}
	if _, err := draftOf(from).Run(command, leave); err != nil {
		s.t.Fatal(err)
	}
	if s.oneIn(10) {
		arrive.Arrive.File.Inode.Allocated++
	}
	return []*metawire.Step{{Partition: int16(from), Act: leave}, {Partition: int16(to), Act: arrive}}
}

// someAct favours what the transaction has changed already.
func (s *actor) someAct(p *Partition, draft *namespace.Draft, onlyLooks bool) *metawire.Act {
	file, other := s.someInode(p, namespace.IsRegular), s.someInode(p, namespace.IsRegular)
	if len(draft.Inodes) > 0 && s.oneIn(2) {
		file = pick(s.simulation, draft.Inodes).Ino
	}
	span := &metawire.Span{Ino: other, Start: s.random.Int64N(20), Limit: 20 + s.random.Int64N(40)}
	dir, entry := s.someEntry(p, anyInode)
	switch dice := s.random.IntN(10); {
	case dice < 2 || onlyLooks && dice < 5:
		return &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_ENTRY, Ino: dir, Name: new(pick(s.simulation, []string{entry.Name, s.someName()}))}}
	case dice < 4 || onlyLooks:
		check := &metawire.Check{Aspect: metawire.Aspect(2 + s.random.IntN(5)), Ino: pick(s.simulation, []ino{file, file, dir}), Span: span, Access: int32(namespace.MayWrite)}
		return &metawire.Act{Check: check}
	case dice < 5:
		return &metawire.Act{Copy: &metawire.Copy{Ino: file, Offset: s.random.Int64N(40), Append: s.oneIn(2), Source: span}}
	case dice < 6 && p.id == partition.Global:
		placing := s.someInode(p, func(dir *namespace.Inode) bool { return namespace.ExtraOf(dir).Policy != nil })
		create := &metawire.Create{Dir: placing, Name: pick(s.simulation, []string{"e", "f"}), Mode: syscall.S_IFREG | 0o666, Home: int16(s.somePartition())}
		return &metawire.Act{Create: s.command(&metawire.Op{Create: create}).Op.Create}
	case dice < 8:
		op := s.command(s.someOp(p, anyInode)).Op
		act := &metawire.Act{Create: op.Create, Remove: op.Remove, Rename: op.Rename, Link: op.Link, SetAttr: op.SetAttr, Allocate: op.Allocate, SetStubOwner: op.SetStubOwner}
		if act.CountSetFieldsAct() == 1 {
			return act
		}
	}
	length := 1 + s.random.Int32N(20)
	return &metawire.Act{Paste: &metawire.Paste{
		Ino: file, Offset: s.random.Int64N(40), Append: s.oneIn(2), Length: int64(length) + s.random.Int64N(3), Extents: s.mostlyFor(p.Inode(file), extentOf(byte(length), length)),
	}}
}

// plainState is a partition without grants, promises or transfers.
type plainState struct{ stock }

func newPlainState(all records) plainState {
	s := plainState{newStock()}
	for number, record := range all {
		s.inodes.ReplaceOrInsert(numbered{number, record.Inode})
		s.addContents(record)
	}
	return s
}

func (s plainState) Inode(number ino) (*namespace.Inode, error)    { return s.get(number), nil }
func (plainState) Reaches(*namespace.Users, *namespace.Inode) bool { return true }

func (s plainState) Entry(dir ino, name string) (namespace.Entry, error) {
	entry, _ := s.entries.Get(dir, name)
	return entry, nil
}

func (s plainState) Covered(file ino, start, end int64) (int64, error) {
	return s.extents.Covered(file, start, end), nil
}

func (s plainState) Listed(dir ino) (iter.Seq[namespace.Entry], error) {
	return s.entries.After(dir, ""), nil
}

func (s plainState) Stored(file ino, start, end int64) (iter.Seq[namespace.Extent], error) {
	return s.extents.Overlapping(file, start, end), nil
}

// records returns the state with a draft's changes.
func (s plainState) records(draft *namespace.Draft) records {
	for _, edit := range draft.ExtentEdits {
		s.extents.Apply(*edit)
	}
	for _, edit := range draft.EntryEdits {
		if s.entries.Delete(edit.Dir, edit.Entry.Name); edit.Entry.Ino != 0 {
			s.entries.Set(edit.Dir, edit.Entry)
		}
	}
	for _, inode := range draft.Inodes {
		s.inodes.ReplaceOrInsert(numbered{inode.Ino, inode})
	}
	all, p := records{}, &Partition{trees: trees{stock: s.stock}}
	s.inodes.Ascend(func(n numbered) bool {
		record := p.wholeRecord(new(*n.inode))
		all[n.ino], record.Inode.Extents = record, int32(len(record.Extents))
		return true
	})
	return all
}

// checkTransactions checks that a transaction which takes effect is as if all of it had run at this entry,
// whatever has happened since its votes, and that one which does not changes nothing. Once has no repeated command.
func (s step) checkTransactions(once *metawire.LogEntry, m *Machine, seen map[string]int) {
	judge := func(command *metawire.Command, verdict metawire.Verdict, kind string) {
		if verdict == metawire.Verdict_DONE {
			seen[kind]++
			s.checkAsIfRunNow(command, m.Local.id, seen)
		} else {
			seen["refused transaction"]++
			s.checkNothingMoved()
		}
	}
	if batch := once.Action.Batch; batch != nil && len(batch.Commands) == 1 && batch.Commands[0].Op.Transact != nil && len(s.outcome.Changes)+len(s.outcome.Replies) > 0 {
		if replies := s.outcome.Replies; len(replies) == 1 && replies[0].Move == 0 {
			judge(batch.Commands[0], replies[0].Verdict, "transaction in one ring")
		}
	}
	for id, pending := range s.before.moves {
		if decision, _ := m.Decision(pending.Client, id); decision != nil && pending.Command.Op.Transact != nil {
			judge(pending.Command, decision.Verdict, "coordinated transaction")
		}
	}
}

func (s step) checkAsIfRunNow(command *metawire.Command, local partition.ID, seen map[string]int) {
	t, states, drafts := command.Op.Transact, map[partition.ID]plainState{}, map[partition.ID]*namespace.Draft{}
	for id, all := range s.before.records {
		states[id] = newPlainState(all)
		drafts[id] = namespace.NewDraft(states[id], id)
	}
	for _, step := range t.Steps {
		draft := drafts[partition.ID(step.Partition)]
		// Nothing keeps an inode that was missing from arriving.
		if draft == nil || step.Errno == int32(syscall.ESTALE) {
			continue
		}
		halves, err := draft.Repeat(command, step)
		if err != nil {
			s.t.Fatalf("the step %v has been accepted, and gives %v; after %v", step, err, s.entry)
		}
		if step.Act.Arrive != nil {
			seen["carried file"]++
		}
		for _, half := range halves {
			if half.Partition == local && drafts[local].RunHalf(half, command.Time) == nil {
				seen["transaction with halves"]++
			}
		}
	}
	for id, got := range s.after.records {
		want := s.before.records[id]
		if !t.Trial {
			want = states[id].records(drafts[id])
		}
		for _, number := range slices.Concat(slices.Collect(maps.Keys(want)), slices.Collect(maps.Keys(got))) {
			s.require(want[number].Equals(got[number]), "it is not as the transaction's steps leave it", number)
		}
	}
}
