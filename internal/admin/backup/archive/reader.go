package archive

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/cespare/xxhash/v2"

	"globalfs/datastore/block"
	"globalfs/internal/wire/backupwire"
)

// Reader reads a backup.
type Reader struct {
	in            *bufio.Reader
	digest        *xxhash.Digest
	offset, after int64 // where the latest record starts and ends
	rules         rules
}

// NewReader reads up to the end of the header.
func NewReader(in io.Reader) (*Reader, error) {
	r := &Reader{in: bufio.NewReaderSize(in, bufferSize), digest: xxhash.New()}
	start := make([]byte, len(magic)+4)
	n, err := io.ReadFull(r.in, start)
	switch err = truncation(err); {
	case !strings.HasPrefix(magic, string(start[:min(n, len(magic))])), n == 0 && errors.Is(err, ErrTruncated):
		return nil, ErrForeign
	case err != nil:
		return nil, err
	}
	if found := binary.BigEndian.Uint32(start[len(magic):]); found != version {
		return nil, fmt.Errorf("%w: it has %d, and this release reads %d", ErrVersion, found, version)
	}
	_, _ = r.digest.Write(start) // a digest takes anything
	r.after = int64(n)
	if _, err := r.Next(); err != nil {
		return nil, err
	}
	return r, nil
}

// Header says what the backup is of.
func (r *Reader) Header() *backupwire.Header { return r.rules.header }

// Totals counts what has been read.
func (r *Reader) Totals() backupwire.Totals { return r.rules.totals }

// Offset returns where the latest record starts.
func (r *Reader) Offset() int64 { return r.offset }

// Next returns a node, a link or an extent, which is the caller's to keep. It returns io.EOF only at the
// end of a backup that is complete.
func (r *Reader) Next() (*backupwire.Record, error) {
	r.offset = r.after
	record, err := r.read()
	if err == nil && record.Totals != nil {
		if _, err = r.in.ReadByte(); errors.Is(err, io.EOF) {
			return nil, io.EOF
		} else if err == nil {
			err = fmt.Errorf("%w: something follows its end", ErrDamaged)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("%w (in the record at byte %d)", err, r.offset)
	}
	return record, nil
}

func (r *Reader) read() (*backupwire.Record, error) {
	frame, err := readFrame(r.in)
	if err != nil {
		return nil, err
	}
	r.after += int64(len(frame))
	covered, checksum := frame[:len(frame)-checksumSize], frame[len(frame)-checksumSize:]
	if _, _ = r.digest.Write(covered); r.digest.Sum64() != binary.BigEndian.Uint64(checksum) {
		return nil, fmt.Errorf("%w: a checksum is wrong", ErrDamaged)
	}
	_, _ = r.digest.Write(checksum)
	record, err := decodeFrame(frame)
	if err != nil {
		return nil, err
	}
	if fault := r.rules.admit(record); fault != "" {
		return nil, fmt.Errorf("%w: %s", ErrDamaged, fault)
	}
	return record, nil
}

// BlockAt reads again the bytes of the block whose record is at an offset.
func BlockAt(in io.ReaderAt, offset int64) ([]byte, error) {
	frame, err := readFrame(io.NewSectionReader(in, offset, math.MaxInt64-offset))
	if err != nil {
		return nil, err
	}
	record, err := decodeFrame(frame)
	if err != nil {
		return nil, err
	}
	if record.Extent == nil || record.Extent.Content == nil || !matchesName(record.Extent.Content) {
		return nil, fmt.Errorf("%w: it has changed at byte %d", ErrDamaged, offset)
	}
	return record.Extent.Content.Data, nil
}

func matchesName(b *backupwire.Block) bool {
	return len(b.Name) == len(block.Name{}) && len(b.Salt) == len(block.Block{}.Salt) &&
		block.Block{Name: block.Name(b.Name), Salt: [32]byte(b.Salt), Data: b.Data}.Verify()
}
