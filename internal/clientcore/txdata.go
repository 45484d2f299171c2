package clientcore

import (
	"errors"
	"syscall"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// Size sees a file's size, and nothing else of it.
func (tx *Tx) Size(file Ref) (int64, error) {
	outcome, _, err := tx.step(file, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_SIZE, Ino: file.Ino}})
	return outcome.Length, err
}

func spanOf(file Ref, offset, length int64) (*metawire.Span, error) {
	if offset < 0 || length < 0 {
		return nil, syscall.EINVAL
	}
	offset = min(offset, namespace.MaxFileSize)
	return &metawire.Span{Ino: file.Ino, Start: offset, Limit: offset + min(length, namespace.MaxFileSize)}, nil
}

// Yank sees a range of a file, and where the file ends if that is in the range. Only the transaction can use
// the slice, until Publish.
func (tx *Tx) Yank(file Ref, offset, length int64) (Slice, error) {
	span, err := spanOf(file, offset, length)
	if err != nil {
		return Slice{}, err
	}
	outcome, in, err := tx.step(file, &metawire.Act{Check: &metawire.Check{Aspect: metawire.Aspect_BYTES, Ino: file.Ino, Span: &metawire.Span{Start: span.Start, Limit: span.Limit}}})
	return Slice{Partition: in, Length: outcome.Length, Extents: outcome.Extents}, err
}

// Publish makes sure that a slice's blocks are stored.
func (tx *Tx) Publish(s Slice) error {
	if tx.failure != nil || !tx.blocks.withholds(s) {
		return tx.failure
	}
	return tx.Fail(tx.blocks.flush(tx.ctx))
}

// ReadSlice fills buf with the first bytes of a slice, which must have as many.
func (tx *Tx) ReadSlice(s Slice, buf []byte) error {
	if tx.failure != nil {
		return tx.failure
	}
	return tx.Fail(tx.blocks.read(tx.ctx, s, buf))
}

// Store makes blocks of bytes that are meant for a file. The slice is good in later tries too, if they MayReplay.
func (tx *Tx) Store(file Ref, data []byte) (Slice, error) {
	found, err := tx.peek(file)
	if err != nil {
		return Slice{}, err
	}
	s, err := tx.blocks.add(tx.ctx, found.Partition, tx.caller.UID, namespace.ClassOf(found.Inode), data)
	return s, tx.Fail(err)
}

// peek returns an inode without seeing it. It is for what never changes, or what a step checks anyway.
func (tx *Tx) peek(ref Ref) (Attr, error) {
	ref, err := tx.locate(ref)
	if err != nil {
		return Attr{}, err
	}
	inode, err := tx.view(ref.Partition).load(ref.Ino)
	return Attr{Inode: inode, Partition: ref.Partition}, tx.Fail(err)
}

// suit returns a slice with blocks of a file's class.
func (tx *Tx) suit(file Ref, s Slice) (Slice, error) {
	found, err := tx.peek(file)
	if err != nil || s.isIn(namespace.ClassOf(found.Inode)) {
		return s, err
	}
	if err := tx.Publish(s); err != nil {
		return s, err
	}
	s, err = tx.blocks.in(found.Partition).convert(tx.ctx, found.Partition, namespace.ClassOf(found.Inode), s)
	return s, tx.Fail(err)
}

// Paste writes a slice at an offset, or at the end. It sees nothing of the file.
func (tx *Tx) Paste(file Ref, s Slice, offset int64, atEnd bool) error {
	return tx.PasteAll(file, offset, atEnd, s)
}

// PasteAll is Paste for slices one after the other. It is one step, so none is written if it fails.
func (tx *Tx) PasteAll(file Ref, offset int64, atEnd bool, pieces ...Slice) (err error) {
	suited, length := make([]Slice, len(pieces)), int64(0)
	for i, piece := range pieces {
		if length += piece.Length; length > namespace.MaxFileSize {
			return syscall.EFBIG
		}
		if suited[i], err = tx.suit(file, piece); err != nil {
			return err
		}
	}
	op := joinSlices(suited...)
	op.Ino, op.Offset, op.Append = file.Ino, offset, atEnd
	_, in, err := tx.step(file, &metawire.Act{Paste: op})
	if err != nil {
		return err
	}
	return tx.bring(in, suited...)
}

// bring notes that a step refers to slices' blocks in a partition.
func (tx *Tx) bring(in partition.ID, pieces ...Slice) error {
	var foreign []Slice
	for _, s := range pieces {
		if len(s.Extents) == 0 {
			continue
		}
		if tx.pasted[in] = append(tx.pasted[in], s); s.Partition != in {
			if foreign = append(foreign, s); tx.Publish(s) != nil {
				return tx.failure
			}
		}
	}
	if len(foreign) == 0 {
		return nil
	}
	// Reads of the file look for its blocks in its own partition.
	_, err := tx.blocks.in(in).anchor(tx.ctx, in, foreign...)
	return tx.Fail(err)
}

// Copy pastes as much of a range of one file as it has into another. Within a partition it sees neither file,
// and needs no block's server, unless the blocks are of another class.
func (tx *Tx) Copy(to Ref, offset int64, atEnd bool, from Ref, start, length int64) error {
	span, err := spanOf(from, start, length)
	if err != nil {
		return err
	}
	if tx.together(to, from) == nil {
		_, _, err = tx.step(to, &metawire.Act{Copy: &metawire.Copy{Ino: to.Ino, Offset: offset, Append: atEnd, Source: span}})
		if !errors.Is(err, namespace.ErrClass) {
			return err
		}
	}
	s, err := tx.Yank(from, start, length)
	if err != nil {
		return err
	}
	return tx.Paste(to, s, offset, atEnd)
}

// Punch makes a range of a file a hole, and keeps its size.
func (tx *Tx) Punch(file Ref, offset, length int64) error {
	_, _, err := tx.step(file, &metawire.Act{Allocate: &metawire.Allocate{Ino: file.Ino, Offset: offset, Length: length, Punch: true, KeepSize: true}})
	return err
}
