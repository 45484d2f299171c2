// Package fileheader is the start of every file of the rings: a magic number, a format version, and a
// checksummed Thrift struct. It knows nothing of what follows.
package fileheader

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"globalfs/internal/wire"
	"globalfs/multicast/disk"
)

const (
	fixedSize    = 12 // the magic number, the version, and the length of the struct
	checksumSize = 4
	maxStruct    = 1 << 20
)

// Reasons for which a file is refused.
var (
	ErrDamaged        = errors.New("the file is damaged")
	ErrUnknownVersion = errors.New("unknown format version")
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum continues the CRC-32C sum over data.
func Checksum(sum uint32, data []byte) uint32 { return crc32.Update(sum, castagnoli, data) }

// Damaged returns an ErrDamaged that says how.
func Damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrDamaged, fmt.Sprintf(format, args...))
}

// Format is a kind of file.
type Format struct {
	Magic   string // four bytes
	Version uint32
}

// Write starts a file, and returns the offset that follows the header.
func (f Format) Write(file disk.File, fields wire.Message) (int64, error) {
	header := binary.BigEndian.AppendUint32([]byte(f.Magic), f.Version)
	header, err := wire.Append(binary.BigEndian.AppendUint32(header, 0), fields)
	if err != nil {
		return 0, err
	}
	binary.BigEndian.PutUint32(header[8:], uint32(len(header)-fixedSize))
	n, err := file.WriteAt(binary.BigEndian.AppendUint32(header, Checksum(0, header)), 0)
	return int64(n), err
}

// Read decodes a file's header into fields, and returns the offset that follows it.
func (f Format) Read(file disk.File, fields wire.Message) (int64, error) {
	size, err := file.Size()
	if err != nil {
		return 0, err
	}
	fixed, err := disk.ReadRange(file, 0, min(size, fixedSize))
	if err != nil {
		return 0, err
	}
	if len(fixed) < fixedSize || string(fixed[:4]) != f.Magic {
		return 0, Damaged("it does not start with %q and a version", f.Magic)
	}
	if version := binary.BigEndian.Uint32(fixed[4:]); version != f.Version {
		return 0, fmt.Errorf("%w %d: this release reads %d; run the release that wrote it", ErrUnknownVersion, version, f.Version)
	}
	length := int64(binary.BigEndian.Uint32(fixed[8:]))
	end := fixedSize + length + checksumSize
	if length > maxStruct || end > size {
		return 0, Damaged("its header is cut short")
	}
	header, err := disk.ReadRange(file, 0, end)
	if err != nil {
		return 0, err
	}
	header, sum := header[:end-checksumSize], binary.BigEndian.Uint32(header[end-checksumSize:])
	if Checksum(0, header) != sum {
		return 0, Damaged("its header fails its checksum")
	}
	if err := wire.Unmarshal(header[fixedSize:], fields); err != nil {
		return 0, Damaged("%v", err)
	}
	return end, nil
}
