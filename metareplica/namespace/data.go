package namespace

import (
	"syscall"

	"globalfs/internal/wire/metawire"
)

// A mount counts a file's extents before it has cut its writes into blocks, so it may count fewer.
const writeBackExtentSlack = MaxExtents / 2

func (x *execution) write(op *metawire.Write, writtenBack bool) error {
	file, err := x.writable(op.Ino)
	if err != nil {
		return err
	}
	start := op.Offset
	if op.Append {
		start = file.Size
	}
	extents, length, ok := decodeRun(op.Extents, start)
	limit := MaxExtents
	if writtenBack {
		limit += writeBackExtentSlack
	}
	switch {
	case !ok || start < 0:
		return syscall.EINVAL
	case start > MaxFileSize-length || int(file.Extents)+len(extents) >= limit:
		return syscall.EFBIG
	}
	file = x.editData(file, max(op.Calls, 1))
	if err := x.overlay(file, start, start+length, extents); err != nil {
		return err
	}
	file.Allocated += length
	file.Size = max(file.Size, start+length)
	return nil
}

// decodeRun places the extents of a write, which must follow each other without gaps, at start.
func decodeRun(run []*metawire.Extent, start int64) (extents []Extent, length int64, ok bool) {
	extents = make([]Extent, len(run))
	for i, piece := range run {
		if extents[i], ok = DecodeExtent(piece); !ok || piece.Offset != length {
			return nil, 0, false
		}
		extents[i].Offset += start
		length += int64(piece.Length)
	}
	return extents, length, ok
}

// allocate reserves nothing: blocks are immutable, so every write needs new space.
func (x *execution) allocate(op *metawire.Allocate) error {
	file, err := x.writable(op.Ino)
	switch {
	case err != nil:
		return err
	case op.Offset < 0 || op.Length <= 0:
		return syscall.EINVAL
	case op.Offset > MaxFileSize-op.Length:
		return syscall.EFBIG
	}
	file = x.editData(file, 1)
	end := op.Offset + op.Length
	if op.Punch {
		if err := x.overlay(file, op.Offset, end, nil); err != nil {
			return err
		}
	}
	if !op.KeepSize {
		file.Size = max(file.Size, end)
	}
	return nil
}

func (x *execution) truncate(file *Inode, size int64) error {
	switch {
	case size < 0:
		return syscall.EINVAL
	case size > MaxFileSize:
		return syscall.EFBIG
	}
	file = x.editData(file, 1)
	if err := x.overlay(file, size, MaxFileSize, nil); err != nil {
		return err
	}
	file.Size = size
	return nil
}

func (x *execution) writable(ino Ino) (*Inode, error) {
	file, err := x.operand(ino)
	if err != nil {
		return nil, err
	}
	return file, checkDataWrite(x.caller, file)
}

func (x *execution) editData(file *Inode, changes int32) *Inode {
	file = x.editSubject(file)
	file.Mtime = x.now
	file.Version += int64(changes)
	if !isRoot(x.caller) {
		file.Mode &^= setIDBits(x.caller, file)
	}
	dropCapabilities(file)
	return file
}

// overlay replaces a range of a file, and takes what the range held off the file's allocated bytes.
func (x *execution) overlay(file *Inode, start, end int64, with []Extent) error {
	x.Extents = &ExtentEdit{Ino: file.Ino, Start: start, End: end, With: with}
	switch {
	case start >= file.Size:
	case start == 0 && end >= file.Size:
		file.Allocated = 0
	default:
		covered, err := x.store.Covered(file.Ino, start, min(end, file.Size))
		file.Allocated -= covered
		return err
	}
	return nil
}
