package namespace

import (
	"slices"
	"syscall"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
)

// open gives a transaction the access to its own new file that the descriptor from creating it would have.
func (d *Draft) open(x *execution, file Ino) {
	if d.made[file] {
		x.caller = new(*x.caller)
		x.caller.Opened = true
	}
}

func (d *Draft) paste(x *execution, op *metawire.Paste) error {
	if err := d.spend(len(op.Extents)); err != nil {
		return err
	}
	extents, ok := decodeRange(op.Extents, op.Length)
	if !ok {
		return syscall.EINVAL
	}
	return d.place(x, op, extents)
}

// decodeRange reports false unless the extents are in order, and within the length.
func decodeRange(encoded []*metawire.Extent, length int64) (extents []Extent, ok bool) {
	extents, next := make([]Extent, len(encoded)), int64(0)
	for i := range encoded {
		extent, ok := DecodeExtent(encoded[i])
		if !ok || extent.Block == (block.Name{}) || extent.Offset < next || length < extent.Length || extent.Offset > length-extent.Length {
			return nil, false
		}
		extents[i], next = extent, extent.End()
	}
	return extents, true
}

func (d *Draft) copy(x *execution, op *metawire.Copy) error {
	source, err := d.readBytes(x, op.Source.Ino, op.Source)
	if err != nil {
		return err
	}
	return d.place(x, &metawire.Paste{Ino: op.Ino, Offset: op.Offset, Append: op.Append, Length: source.Length}, source.Extents)
}

// place ignores the extents of op, and takes over the others.
func (d *Draft) place(x *execution, op *metawire.Paste, extents []Extent) error {
	d.open(x, op.Ino)
	file, err := x.writable(op.Ino)
	if err != nil {
		return err
	}
	start, class := op.Offset, ClassOf(file)
	if op.Append {
		start = file.Size
	}
	switch {
	case start < 0 || op.Length < 0:
		return syscall.EINVAL
	case start > MaxFileSize-op.Length || int(file.Extents)+len(extents) >= MaxExtents:
		return syscall.EFBIG
	case slices.ContainsFunc(extents, func(e Extent) bool { return e.Block.Class() != class }): // a hasty block may not be durable yet
		return ErrClass
	case op.Length == 0:
		x.Subject = file
		return nil
	}
	var allocated int64
	for i := range extents {
		extents[i].Offset += start
		allocated += extents[i].Length
	}
	file = x.editData(file, 1)
	if err := x.overlay(file, start, start+op.Length, extents); err != nil {
		return err
	}
	file.Allocated += allocated
	file.Size = max(file.Size, start+op.Length)
	return nil
}
