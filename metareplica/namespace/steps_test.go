package namespace

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

func (s wholeStore) Listed(dir Ino) (iter.Seq[Entry], error) { return s.entries.After(dir, ""), nil }

func (s wholeStore) Stored(file Ino, start, end int64) (iter.Seq[Extent], error) {
	return s.extents.Overlapping(file, start, end), nil
}

// with returns a copy of the store that has a draft's changes.
func (s wholeStore) with(draft *Draft) wholeStore {
	s = wholeStore{maps.Clone(s.inodes), s.entries.Clone(), s.extents.Clone()}
	for _, edit := range draft.ExtentEdits {
		s.commit(&Effect{Extents: edit})
	}
	s.commit(&Effect{Inodes: draft.Inodes, Entries: draft.EntryEdits})
	return s
}

// transacting is a transaction that runs on the model too.
type transacting struct {
	*trial
	command *metawire.Command
	draft   *Draft
	steps   []*metawire.Step
}

func TestTransactionsAgreeWithAModel(t *testing.T) {
	for seed := range uint64(12) {
		r, root := newTrial(seed)
		for round := range 50 {
			base := r.store
			x := &transacting{trial: r, command: &metawire.Command{Caller: r.someCaller()}, draft: NewDraft(base, partition.Global)}
			var err error
			for n := r.IntN(30); n > 0 && err == nil; n-- {
				if err = x.step(); err == nil {
					r.store = base.with(x.draft)
					err = r.compare(root)
				}
			}
			// The base is as it was, so every step turns out alike.
			again := NewDraft(base, partition.Global)
			for i := 0; i < len(x.steps) && err == nil; i++ {
				_, err = again.Repeat(x.command, x.steps[i])
			}
			if err != nil {
				t.Fatalf("seed %d, round %d: %v by %v: %v", seed, round, x.steps, x.command.Caller, err)
			}
		}
	}
}

func (x *transacting) step() error {
	act, want, agrees := x.someAct()
	outcome, err := x.draft.Run(x.command, act)
	x.steps = append(x.steps, &metawire.Step{Act: act, Errno: int32(outcome.Errno)})
	switch {
	case err != nil:
		return err
	case (outcome.Errno != 0 || want != nil) && !slices.Contains(want, outcome.Errno):
		return fmt.Errorf("got %w, want one of %v", outcome.Errno, want)
	case act.Check == nil || want != nil:
		return nil
	case !agrees(outcome.Sight):
		return fmt.Errorf("saw %+v", outcome.Sight)
	}
	outcome.Note(act.Check)
	return nil
}

// writer returns the caller, with a descriptor for a file that the transaction has made.
func (x *transacting) writer(file *modelNode) *Caller {
	caller := *x.command.Caller
	caller.Opened = caller.Opened || x.draft.Made(file.ino)
	return &caller
}

func (x *transacting) reading(file *modelNode, start, end int64) (cells []cell, f faults) {
	f.add(file.isDir(), syscall.EISDIR)
	f.add(!file.allows(x.command.Caller, 0o4) && !x.draft.Made(file.ino), syscall.EACCES)
	size := int64(len(file.cells))
	return slices.Clone(file.cells[min(start, size):min(end, size)]), f
}

// someAct runs a random act on the model. For a check it also returns a judge of what that sees.
func (x *transacting) someAct() (_ *metawire.Act, f faults, agrees func(Sight) bool) {
	c, dir, file, other := x.command.Caller, oneOf(x.trial, x.dirs...), oneOf(x.trial, x.nodes...), oneOf(x.trial, x.nodes...)
	offset, atEnd, start := x.Int64N(30), x.IntN(3) == 0, x.Int64N(30)
	span := &metawire.Span{Ino: other.ino, Start: start, Limit: start + x.Int64N(30)}
	switch x.IntN(12) {
	case 0:
		name := oneOf(x.trial, "a", "b", "c")
		f.add(!dir.allows(c, 0o1), syscall.EACCES)
		return checking(metawire.Check{Aspect: metawire.Aspect_ENTRY, Ino: dir.ino, Name: &name}), f, func(s Sight) bool {
			return dir.children[name] == nil && s.Entry.Ino == 0 || dir.children[name] != nil && dir.children[name].ino == s.Entry.Ino
		}
	case 1:
		f.add(!dir.allows(c, 0o4), syscall.EACCES)
		return checking(metawire.Check{Aspect: metawire.Aspect_NAMES, Ino: dir.ino}), f, func(s Sight) bool {
			return slices.EqualFunc(s.Entries, slices.Sorted(maps.Keys(dir.children)), func(e Entry, name string) bool { return e.Name == name && e.Ino == dir.children[name].ino })
		}
	case 2, 3:
		cells, f := x.reading(other, span.Start, span.Limit)
		return checking(metawire.Check{Aspect: metawire.Aspect_BYTES, Ino: other.ino, Span: span}), f, func(s Sight) bool {
			seen := NewExtents()
			seen.Apply(ExtentEdit{End: s.Length, With: s.Extents})
			return slices.Equal(cellsOf(seen, 0, s.Length), cells)
		}
	case 4, 5:
		cells, f := x.reading(other, span.Start, span.Limit)
		if f == nil {
			f = x.paste(file, offset, atEnd, cells)
		}
		return &metawire.Act{Copy: &metawire.Copy{Ino: file.ino, Offset: offset, Append: atEnd, Source: span}}, f, nil
	case 6:
		op, cells := &metawire.Paste{Ino: file.ino, Offset: offset, Append: atEnd, Length: start}, make([]cell, start)
		for at := x.Int64N(4); at < op.Length; at += x.Int64N(3) {
			extent := Extent{Offset: at, Length: 1 + x.Int64N(op.Length-at), Block: block.Name{byte(1 + x.IntN(2))}, BlockOffset: int32(at)}
			for op.Extents = append(op.Extents, extent.Encode()); at < extent.End(); at++ {
				cells[at] = cell{extent.Block[0], int32(at)}
			}
		}
		return &metawire.Act{Paste: op}, x.paste(file, offset, atEnd, cells), nil
	}
	return x.ordinaryAct(file)
}

func checking(check metawire.Check) *metawire.Act { return &metawire.Act{Check: &check} }

func (x *transacting) paste(file *modelNode, offset int64, atEnd bool, cells []cell) faults {
	if atEnd || len(cells) == 0 {
		offset = int64(len(file.cells))
	}
	return file.edit(x.writer(file), offset+int64(len(cells)), func() { copy(file.cells[offset:], cells) })
}

func (x *transacting) ordinaryAct(file *modelNode) (*metawire.Act, faults, func(Sight) bool) {
	var op *metawire.Op
	var f faults
	if x.IntN(3) == 0 {
		op, f = x.operateOnBytes(x.writer(file), file)
	} else {
		op, f = x.operateOnNames(x.command.Caller, x.IntN(8), file)
	}
	act := &metawire.Act{Create: op.Create, Remove: op.Remove, Rename: op.Rename, Link: op.Link, SetAttr: op.SetAttr, Allocate: op.Allocate}
	if write := op.WriteExtents; write != nil {
		act.Paste = &metawire.Paste{Ino: write.Ino, Offset: write.Offset, Append: write.Append, Length: int64(write.Extents[0].Length), Extents: write.Extents}
	}
	return act, f, nil
}

func TestACheckFailsOnlyIfWhatItSawHasChanged(t *testing.T) {
	const file Ino = 2
	paste := func(offset int64, name byte) *metawire.Act {
		return &metawire.Act{Paste: &metawire.Paste{Ino: file, Offset: offset, Length: 4, Extents: []*metawire.Extent{Extent{Length: 4, Block: block.Name{name}}.Encode()}}}
	}
	create := func(name string, ino Ino) *metawire.Act {
		return &metawire.Act{Create: &metawire.Create{Dir: Root, Name: name, Ino: ino, Mode: syscall.S_IFREG | 0o644}}
	}
	changes := map[string]*metawire.Act{
		"first": paste(0, 2), "end": paste(4, 2), "name": create("g", 3), "mode": {SetAttr: &metawire.SetAttr{Ino: file, Mode: new(int32(0o600))}},
		"xattr": {SetXattr: &metawire.SetXattr{Ino: file, Name: "user.a", Value: new("b")}}, "secret": {SetXattr: &metawire.SetXattr{Ino: file, Name: "trusted.a", Value: new("b")}},
	}
	for _, c := range []struct {
		check    metawire.Check
		upsetsIt string
	}{
		{metawire.Check{Aspect: metawire.Aspect_ENTRY, Ino: Root, Name: new("f")}, ""},
		{metawire.Check{Aspect: metawire.Aspect_ENTRY, Ino: Root, Name: new("g")}, "name"},
		{metawire.Check{Aspect: metawire.Aspect_NAMES, Ino: Root}, "name"},
		{metawire.Check{Aspect: metawire.Aspect_SIZE, Ino: file}, "end"},
		{metawire.Check{Aspect: metawire.Aspect_BYTES, Ino: file, Span: &metawire.Span{Limit: 4}}, "first mode"},
		{metawire.Check{Aspect: metawire.Aspect_BYTES, Ino: file, Span: &metawire.Span{Start: 4, Limit: 5}}, "end mode"},
		{metawire.Check{Aspect: metawire.Aspect_ACCESS, Ino: file, Access: int32(MayRead)}, "mode"},
		{metawire.Check{Aspect: metawire.Aspect_ATTRIBUTES, Ino: file}, "end mode xattr"},
	} {
		for name, change := range changes {
			r, _ := newTrial(0)
			draft, asRoot, asOther := NewDraft(r.store, partition.Global), &metawire.Command{Caller: &Caller{}}, &metawire.Command{Caller: &Caller{UID: 1, Gid: 1}}
			_, errCreate := draft.Repeat(asRoot, &metawire.Step{Act: create("f", file)})
			_, errPaste := draft.Repeat(asRoot, &metawire.Step{Act: paste(0, 1)})
			step := &metawire.Step{Act: checking(c.check)}
			seen, errCheck := NewDraft(r.store.with(draft), partition.Global).Run(asOther, step.Act)
			_, errChange := draft.Repeat(asRoot, &metawire.Step{Act: change})
			if err := errors.Join(errCreate, errPaste, errCheck, errChange); err != nil || seen.Errno != 0 {
				t.Fatal(err, seen.Errno)
			}
			seen.Note(step.Act.Check)
			if _, err := NewDraft(r.store.with(draft), partition.Global).Repeat(asOther, step); (err != nil) != strings.Contains(c.upsetsIt, name) {
				t.Errorf("after the change %q, %v gave %v", name, step.Act.Check, err)
			}
		}
	}
}
