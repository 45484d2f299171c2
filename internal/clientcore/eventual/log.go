package eventual

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"syscall"

	"globalfs/internal/base/smallfile"
	"globalfs/internal/wire"
	"globalfs/internal/wire/journalwire"
)

const (
	magic         = "GFSJOURN"
	formatVersion = 1
	// The file starts with the magic, the version, the length that is known to be durable, and that length's checksum.
	durableOffset = 12
	preludeLength = 24
	// A frame starts with its record's length, and a checksum of that and the record.
	frameHead = 8
	maxRecord = 64 << 20
)

var (
	castagnoli  = crc32.MakeTable(crc32.Castagnoli)
	errBadFrame = errors.New("a record is torn or damaged")
)

// frame is where a record is in the file.
type frame struct{ offset, length int64 }

// logFile is a series of records, of which a crash may tear those that were not synced.
type logFile struct {
	file         *os.File
	size, synced int64
}

func durableField(length int64) []byte {
	field := binary.BigEndian.AppendUint64(nil, uint64(length))
	return binary.BigEndian.AppendUint32(field, crc32.Checksum(field, castagnoli))
}

func frameSum(framed []byte) uint32 {
	return crc32.Update(crc32.Checksum(framed[:4], castagnoli), castagnoli, framed[frameHead:])
}

func encodeFrame(record *journalwire.Record) ([]byte, error) {
	framed, err := wire.Append(make([]byte, frameHead), record)
	if err != nil {
		return nil, err
	} else if len(framed) > maxRecord {
		return nil, syscall.E2BIG
	}
	binary.BigEndian.PutUint32(framed, uint32(len(framed)-frameHead))
	binary.BigEndian.PutUint32(framed[4:], frameSum(framed))
	return framed, nil
}

// readFrame returns the record at an offset of a file of the given size.
func readFrame(file io.ReaderAt, offset, size int64) (*journalwire.Record, frame, error) {
	var head [frameHead]byte
	if size-offset < frameHead {
		return nil, frame{}, errBadFrame
	}
	if _, err := file.ReadAt(head[:], offset); err != nil {
		return nil, frame{}, err
	}
	length := frameHead + int64(binary.BigEndian.Uint32(head[:]))
	if length > min(maxRecord, size-offset) {
		return nil, frame{}, errBadFrame
	}
	framed := make([]byte, length)
	if _, err := file.ReadAt(framed, offset); err != nil {
		return nil, frame{}, err
	}
	record := &journalwire.Record{}
	if frameSum(framed) != binary.BigEndian.Uint32(head[4:]) || wire.Unmarshal(framed[frameHead:], record) != nil {
		return nil, frame{}, errBadFrame
	}
	return record, frame{offset, length}, nil
}

// durableLength checks the start of a file, and returns how much of the file is known to have been synced.
func durableLength(file io.ReaderAt) (int64, error) {
	var prelude [preludeLength]byte
	if _, err := file.ReadAt(prelude[:], 0); err != nil || string(prelude[:len(magic)]) != magic {
		return 0, errors.New("it does not start like a journal")
	}
	if version := binary.BigEndian.Uint32(prelude[len(magic):]); version != formatVersion {
		return 0, fmt.Errorf("it has format version %d, and this program reads version %d", version, formatVersion)
	}
	durable := int64(binary.BigEndian.Uint64(prelude[durableOffset:]))
	if string(durableField(durable)) != string(prelude[durableOffset:]) {
		return 0, nil // the field is rewritten in place
	}
	return durable, nil
}

// scan passes on each record, and returns where the last whole one ends. A bad one that had been synced is an error.
func scan(file io.ReaderAt, size int64, each func(*journalwire.Record, frame) error) (end int64, err error) {
	durable, err := durableLength(file)
	if err != nil {
		return 0, err
	}
	for end = preludeLength; ; {
		record, at, err := readFrame(file, end, size)
		if errors.Is(err, errBadFrame) && end >= durable {
			return end, nil
		} else if err == nil {
			err = each(record, at)
		}
		if err != nil {
			return 0, fmt.Errorf("at byte %d: %w", end, err)
		}
		end += at.length
	}
}

// openLog reads a log, drops a torn end, and makes the rest durable.
func openLog(path string, each func(*journalwire.Record, frame) error) (*logFile, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	size, seekErr := file.Seek(0, io.SeekEnd)
	durable, err := durableLength(file)
	err = errors.Join(seekErr, err)
	if err == nil && size > durable {
		defer file.Close()
		return copyLog(path, file, size, each)
	}
	if err == nil {
		_, err = scan(file, size, each)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return &logFile{file: file, size: size, synced: size}, nil
}

// copyLog replaces a log whose end may not be durable. A sync would not do: if an earlier one has failed,
// Linux keeps the pages readable, and never writes them.
func copyLog(path string, old *os.File, size int64, each func(*journalwire.Record, frame) error) (*logFile, error) {
	return writeLog(path, func(add func(*journalwire.Record) (frame, error)) error {
		_, err := scan(old, size, func(record *journalwire.Record, _ frame) error {
			at, err := add(record)
			if err != nil {
				return err
			}
			return each(record, at)
		})
		return err
	})
}

// writeLog durably replaces a log with one that has the records which fill passes to add.
func writeLog(path string, fill func(add func(*journalwire.Record) (frame, error)) error) (*logFile, error) {
	l := &logFile{size: preludeLength}
	open := func(from, to string) (err error) {
		if l.file, err = os.OpenFile(from, os.O_RDWR, 0); err != nil {
			return err
		}
		return os.Rename(from, to)
	}
	err := smallfile.Stream(path, 0o600, open, func(file io.Writer) error {
		out := bufio.NewWriter(file) // whose Flush reports every failure
		_, _ = out.Write(append(binary.BigEndian.AppendUint32([]byte(magic), formatVersion), durableField(0)...))
		err := fill(func(record *journalwire.Record) (frame, error) {
			framed, err := encodeFrame(record)
			_, _ = out.Write(framed)
			at := frame{l.size, int64(len(framed))}
			l.size += at.length
			return at, err
		})
		return errors.Join(err, out.Flush())
	})
	if err != nil {
		if l.file != nil {
			err = errors.Join(err, errUnsure, l.file.Close())
		}
		return nil, err
	}
	l.noteSynced(l.size)
	return l, nil
}

// errUnsure marks a failure after which it is not known what the disk holds.
var errUnsure = errors.New("the journal's disk has failed")

func (l *logFile) append(framed []byte) (frame, error) {
	if _, err := l.file.WriteAt(framed, l.size); err != nil {
		// What is left could hold a user's bytes that look like records.
		if l.file.Truncate(l.size) != nil {
			err = errors.Join(err, errUnsure)
		}
		return frame{}, err
	}
	at := frame{l.size, int64(len(framed))}
	l.size += at.length
	return at, nil
}

// noteSynced needs no sync of its own: an older length only makes damage look like a torn end.
func (l *logFile) noteSynced(length int64) {
	l.synced = length
	_, _ = l.file.WriteAt(durableField(length), durableOffset)
}

func (l *logFile) data(at frame) ([]byte, error) {
	record, _, err := readFrame(l.file, at.offset, l.size)
	if err != nil || record.Update == nil {
		return nil, errors.Join(syscall.EIO, err)
	}
	return record.Update.Data, nil
}
