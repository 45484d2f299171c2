package smallfile

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
)

const maxSealedBytes = 16 << 20

// ErrDamaged means that a file fails its checksum.
var ErrDamaged = errors.New("damaged")

// Format is a kind of file whose first line is "globalfs KIND VERSION CHECKSUM".
// The checksum is the CRC-32C, in hexadecimal, of all that follows the line.
type Format struct {
	Kind    string
	Version int
}

// Seal returns the content of a file that holds body.
func (f Format) Seal(body []byte) []byte {
	return append(fmt.Appendf(nil, "globalfs %s %d %08x\n", f.Kind, f.Version, checksum(body)), body...)
}

// Read returns the body of a file, once its kind, version and checksum are right.
func (f Format) Read(path string) ([]byte, error) {
	body, _, err := f.ReadSince(f.Version, path)
	return body, err
}

// ReadSince is Read for a file that may have any version from oldest to f's. It also returns which.
func (f Format) ReadSince(oldest int, path string) (body []byte, version int, err error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, 0, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxSealedBytes))
	if err != nil {
		return nil, 0, err
	}
	header, body, _ := bytes.Cut(data, []byte("\n"))
	if _, err := fmt.Sscanf(string(header), "globalfs "+f.Kind+" %d", &version); err != nil {
		return nil, 0, fmt.Errorf("%s is not a GlobalFS %s file; restore it from a copy", path, f.Kind)
	}
	if version < oldest || version > f.Version {
		return nil, 0, fmt.Errorf("%s has format version %d and this release reads %d; run the release that wrote it", path, version, f.Version)
	}
	if !bytes.Equal(data, Format{f.Kind, version}.Seal(body)) {
		return nil, 0, fmt.Errorf("%s is %w: its checksum is wrong; restore it from a copy", path, ErrDamaged)
	}
	return body, version, nil
}

func checksum(body []byte) uint32 { return crc32.Checksum(body, crc32.MakeTable(crc32.Castagnoli)) }
