// Package archive writes and reads the stream that a backup is. A Reader returns only records that are
// whole and make sense after those before them. It knows no cluster.
package archive

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cespare/xxhash/v2"

	"globalfs/internal/wire"
	"globalfs/internal/wire/backupwire"
)

// The stream is the magic, the version (4 bytes), and frames. A frame is a length (4 bytes), a record,
// and a checksum (8 bytes) of all of the stream before it, so frames can't be lost or reordered either.
const (
	magic        = "GlobalFS backup\n"
	version      = 1
	lengthSize   = 4
	checksumSize = 8
	maxRecord    = 2 << 20
	bufferSize   = 64 << 10
)

// The ways in which a stream is refused.
var (
	ErrForeign   = errors.New("it is not a GlobalFS backup")
	ErrVersion   = errors.New("the backup has another format version")
	ErrTruncated = errors.New("the backup is cut short")
	ErrDamaged   = errors.New("the backup is damaged")
)

// Writer writes a backup.
type Writer struct {
	out    *bufio.Writer
	digest *xxhash.Digest
	frame  []byte
	totals backupwire.Totals
}

// NewWriter returns a writer whose first record must be the header.
func NewWriter(out io.Writer) *Writer {
	frame := binary.BigEndian.AppendUint32([]byte(magic), version)
	return &Writer{out: bufio.NewWriterSize(out, bufferSize), digest: xxhash.New(), frame: frame}
}

// Write adds a record.
func (w *Writer) Write(record *backupwire.Record) error {
	start := len(w.frame)
	frame, err := wire.Append(append(w.frame, make([]byte, lengthSize)...), record)
	if err != nil {
		return err
	}
	size := len(frame) - start - lengthSize
	if size > maxRecord {
		return fmt.Errorf("a record of %d bytes is over the limit of %d", size, maxRecord)
	}
	binary.BigEndian.PutUint32(frame[start:], uint32(size))
	_, _ = w.digest.Write(frame) // a digest takes anything
	frame = binary.BigEndian.AppendUint64(frame, w.digest.Sum64())
	_, _ = w.digest.Write(frame[len(frame)-checksumSize:])
	count(&w.totals, record)
	w.frame = frame[:0]
	_, err = w.out.Write(frame)
	return err
}

// Totals counts what has been written.
func (w *Writer) Totals() backupwire.Totals { return w.totals }

// Finish writes the last record, without which the backup is refused as cut short.
func (w *Writer) Finish() error {
	if err := w.Write(&backupwire.Record{Totals: &w.totals}); err != nil {
		return err
	}
	return w.out.Flush()
}

func count(totals *backupwire.Totals, record *backupwire.Record) {
	switch {
	case record.Node != nil, record.Link != nil:
		totals.Names++
	case record.Extent != nil && record.Extent.Content != nil:
		totals.Blocks++
		totals.Bytes += int64(len(record.Extent.Content.Data))
	}
}

// readFrame returns a whole frame, in a buffer of its own.
func readFrame(in io.Reader) ([]byte, error) {
	var length [lengthSize]byte
	if _, err := io.ReadFull(in, length[:]); err != nil {
		return nil, truncation(err)
	}
	size := binary.BigEndian.Uint32(length[:])
	if size > maxRecord {
		return nil, fmt.Errorf("%w: a record is longer than any can be", ErrDamaged)
	}
	frame := make([]byte, lengthSize+size+checksumSize)
	_, err := io.ReadFull(in, frame[copy(frame, length[:]):])
	return frame, truncation(err)
}

func decodeFrame(frame []byte) (*backupwire.Record, error) {
	record := &backupwire.Record{}
	if wire.Unmarshal(frame[lengthSize:len(frame)-checksumSize], record) != nil || record.CountSetFieldsRecord() != 1 {
		return nil, fmt.Errorf("%w: a record can't be decoded", ErrDamaged)
	}
	return record, nil
}

func truncation(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrTruncated
	}
	return err
}
