package client

import (
	"cmp"
	"os"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// Writes that continue each other are cut into blocks together, until they are this long.
const maxPendingWrite = 4 << 20

// pendingWrite is the latest writes, if no other call has followed.
type pendingWrite struct {
	file   *TxFile
	offset int64
	atEnd  bool
	data   []byte
}

func (tx *Tx) write(f *TxFile, data []byte, offset int64, atEnd bool) error {
	if err := tx.lock(); err != nil {
		return err
	}
	defer tx.mu.Unlock()
	if w := &tx.pending; w.file == f && w.atEnd == atEnd && (atEnd || w.offset+int64(len(w.data)) == offset) && len(w.data)+len(data) <= maxPendingWrite {
		w.data = append(w.data, data...)
		return nil
	}
	if err := tx.flush(); err != nil {
		return err
	}
	if tx.pending = (pendingWrite{f, offset, atEnd, data}); len(data) >= maxPendingWrite {
		return tx.flush()
	}
	tx.pending.data = append([]byte(nil), data...)
	return nil
}

// flush needs tx.mu. A replay pastes the blocks that it has made.
func (tx *Tx) flush() error {
	file, offset, atEnd, data := tx.pending.file, tx.pending.offset, tx.pending.atEnd, tx.pending.data
	if tx.pending = (pendingWrite{}); len(data) == 0 {
		return tx.failure
	}
	tx.use(file.cues)
	s, err := tx.core.Store(file.ref, data)
	if err == nil {
		_, err = record(tx, withoutResult(func() error { return tx.core.Paste(file.ref, s, offset, atEnd) }), equal)
	}
	tx.failure = pathError("write", file.name, err)
	return tx.failure
}

// Yank returns a handle to length bytes from an offset on, or to as many as the file has. It reads none of them,
// but sees them. The Slice outlives the transaction. A range of over MaxSliceExtents fails with syscall.E2BIG.
func (f *TxFile) Yank(offset, length int64) (Slice, error) {
	if err := f.allows(os.O_WRONLY); err != nil {
		return Slice{}, pathError("yank", f.name, err)
	}
	s, err := see(f.tx, func() (clientcore.Slice, error) {
		f.tx.use(f.cues)
		s, err := f.tx.core.Yank(f.ref, offset, length)
		if len(s.Extents) > MaxSliceExtents {
			return clientcore.Slice{}, clientcore.ErrTooManyExtents
		}
		return s, cmp.Or(err, f.tx.core.Publish(s))
	}, func(seen, now clientcore.Slice) bool { return seen.Partition == now.Partition && sameSlice(seen, now) })
	return Slice{s}, pathError("yank", f.name, err)
}

// YankInto is Yank for len(p) bytes, and also reads them: p[:s.Len()] is then just what the Slice stands for.
func (f *TxFile) YankInto(p []byte, offset int64) (Slice, error) {
	s, err := f.Yank(offset, int64(len(p)))
	if err != nil {
		return Slice{}, err
	}
	if err = f.tx.lock(); err == nil {
		defer f.tx.mu.Unlock()
		defer f.tx.use(cue.Set{})
		f.tx.use(f.cues)
		err = f.tx.clock.explain(f.tx.core.ReadSlice(s.core, p[:s.Len()]))
	}
	return s, pathError("yank", f.name, err)
}

// Paste writes slices one after the other at an offset, holes included: all, or none. One that has been collected fails the
// transaction with ErrCollected. Like WriteAt, it leaves the file's offset alone, and fails for a file opened with os.O_APPEND.
func (f *TxFile) Paste(offset int64, pieces ...Slice) error {
	if f.flags&os.O_APPEND != 0 || offset < 0 {
		return pathError("paste", f.name, syscall.EINVAL)
	}
	return f.paste("paste", offset, false, coreSlices(pieces))
}

// Append is Paste where the file ends at the commit.
func (f *TxFile) Append(pieces ...Slice) error { return f.paste("append", 0, true, coreSlices(pieces)) }

func (f *TxFile) paste(op string, offset int64, atEnd bool, pieces []clientcore.Slice) error {
	return f.change(op, func() error { return f.tx.core.PasteAll(f.ref, offset, atEnd, pieces...) })
}

// Punch makes a range a hole, which reads as zeros. The file keeps its size. It fails for a file opened with os.O_APPEND.
func (f *TxFile) Punch(offset, length int64) error {
	return f.change("punch", func() error {
		if min(offset, length) < 0 || f.flags&os.O_APPEND != 0 {
			return syscall.EINVAL
		}
		if within := min(length, namespace.MaxFileSize-offset); within > 0 {
			return f.tx.core.Punch(f.ref, offset, within)
		}
		return nil
	})
}
