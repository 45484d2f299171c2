package client

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io/fs"

	"globalfs/datastore/block"
	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// MaxSliceExtents is the most extents that one Slice has, and that one Paste or Append takes: 65,536. A file that
// was written in order has one for about every 256 KiB, so this is about 16 GiB.
const MaxSliceExtents = clientcore.MaxSliceExtents

// ErrCollected means that no file had a Slice's bytes any more, and their space has been freed.
// Such an error is also a syscall.ESTALE.
var ErrCollected = clientcore.ErrCollected

// Slice is a handle to the bytes that a range of a file had when it was yanked. It never changes, whatever
// happens to that file, and any Client of the cluster can paste it. It does not keep the bytes, though: once no
// file of their partition has those blocks they may be collected at any time. Compaction may also give an unchanged
// file new blocks, so use a Slice soon, and yank again after ErrCollected. The zero Slice is empty.
//
// Whoever has a Slice can read its bytes, so guard it as you would them.
type Slice struct{ core clientcore.Slice }

// Len returns the number of bytes, holes included.
func (s Slice) Len() int64 { return s.core.Length }

// NumExtents returns the number of pieces of blocks that the Slice consists of. See MaxSliceExtents.
func (s Slice) NumExtents() int { return len(s.core.Extents) }

// Section returns the length bytes from an offset on, or as many of those as the Slice has.
func (s Slice) Section(offset, length int64) Slice {
	if offset < 0 || length < 0 || offset > s.Len() {
		return Slice{}
	}
	return Slice{s.core.Cut(offset, offset+min(length, s.Len()))}
}

// String shows no block's name, so that a log gives nothing away.
func (s Slice) String() string { return fmt.Sprintf("slice of %d bytes", s.Len()) }

// The encoding is a sliceHeader, a sliceExtent for each extent, and the CRC-32 of all that, big-endian.
type sliceHeader struct {
	Magic     [8]byte
	Partition uint16
	Length    int64
}

// sliceExtent fixes the layout: a change to namespace.Extent stops its conversion from compiling.
type sliceExtent struct {
	Offset      int64
	Length      int64
	Block       block.Name
	BlockOffset int32
	Tail        int32
}

var (
	sliceMagic  = [8]byte([]byte("GLFSSLC1"))
	errBadSlice = fmt.Errorf("the bytes are not an encoded slice, or are damaged: %w", fs.ErrInvalid)
)

// MarshalBinary encodes the handle, for another process.
func (s Slice) MarshalBinary() ([]byte, error) {
	data, err := binary.Append(nil, binary.BigEndian, sliceHeader{sliceMagic, uint16(s.core.Partition), s.core.Length})
	for i := 0; i < len(s.core.Extents) && err == nil; i++ {
		data, err = binary.Append(data, binary.BigEndian, sliceExtent(s.core.Extents[i]))
	}
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)), err
}

// UnmarshalBinary decodes what MarshalBinary returned. It fails with fs.ErrInvalid for anything else.
func (s *Slice) UnmarshalBinary(data []byte) error {
	var header sliceHeader
	headerSize, extentSize, end := binary.Size(header), binary.Size(sliceExtent{}), len(data)-crc32.Size
	if end < headerSize || (end-headerSize)%extentSize != 0 || (end-headerSize)/extentSize > MaxSliceExtents ||
		crc32.ChecksumIEEE(data[:end]) != binary.BigEndian.Uint32(data[end:]) {
		return errBadSlice
	}
	_, err := binary.Decode(data, binary.BigEndian, &header)
	extents := make([]namespace.Extent, (end-headerSize)/extentSize)
	if err == nil {
		_, err = binary.Decode(data[headerSize:], binary.BigEndian, extents)
	}
	if err != nil || header.Magic != sliceMagic || header.Partition > uint16(partition.MaxID) || header.Length < 0 || header.Length > namespace.MaxFileSize {
		return errBadSlice
	}
	var next int64
	for _, e := range extents {
		if e.Length <= 0 || e.BlockOffset < 0 || e.Length > block.MaxSize-int64(e.BlockOffset) || e.Offset < next || e.Offset > header.Length-e.Length ||
			e.Tail < 0 || e.Tail > block.MaxSize || e.Block == (block.Name{}) {
			return errBadSlice
		}
		next = e.End()
	}
	s.core = clientcore.Slice{Partition: partition.ID(header.Partition), Length: header.Length, Extents: extents}
	return nil
}
