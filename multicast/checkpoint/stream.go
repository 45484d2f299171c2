package checkpoint

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

const (
	// A block is its length and a checksum, four bytes each, and its data. An empty one ends the file.
	// The checksum covers the lengths and data of all blocks so far, so none can go missing or move.
	blockHeaderSize = 8
	blockBytes      = 256 << 10
	// Syncing in steps keeps a large checkpoint from holding up the log's syncs.
	syncBytes = 512 << 10
)

// Writer streams a state into a new checkpoint.
type Writer struct {
	store   *Store
	header  Header
	name    string
	file    disk.File
	adopted bool

	block          []byte // room for the header, then the data not yet written
	sum            uint32
	offset, synced int64
}

func (w *Writer) Write(p []byte) (int, error) {
	if w.block == nil {
		w.block = make([]byte, blockHeaderSize)
	}
	for written := 0; written < len(p); {
		n := min(len(p)-written, blockHeaderSize+blockBytes-len(w.block))
		w.block, written = append(w.block, p[written:written+n]...), written+n
		if len(w.block) == blockHeaderSize+blockBytes {
			if err := w.writeBlock(w.block); err != nil {
				return written, err
			}
			w.block = w.block[:blockHeaderSize]
		}
	}
	return len(p), nil
}

func (w *Writer) writeBlock(block []byte) error {
	data := block[blockHeaderSize:]
	binary.BigEndian.PutUint32(block, uint32(len(data)))
	w.sum = blockSum(w.sum, block, data)
	binary.BigEndian.PutUint32(block[4:], w.sum)
	if _, err := w.file.WriteAt(block, w.offset); err != nil {
		return err
	}
	if w.offset += int64(len(block)); w.offset-w.synced < syncBytes && len(data) > 0 {
		return nil
	}
	w.synced = w.offset
	return w.file.Sync()
}

// Commit returns once this checkpoint, or a newer one, is durable.
func (w *Writer) Commit() (err error) {
	if len(w.block) > blockHeaderSize {
		if err := w.writeBlock(w.block); err != nil {
			return err
		}
	}
	if err := w.writeBlock(make([]byte, blockHeaderSize)); err != nil {
		return err
	}
	w.adopted, err = w.store.adopt(w)
	return err
}

// Close discards the file, unless Commit has made it the checkpoint.
func (w *Writer) Close() error {
	if w.adopted {
		return w.file.Close()
	}
	return errors.Join(w.file.Close(), w.store.dir.Remove(w.name))
}

func blockSum(sum uint32, header, data []byte) uint32 {
	return fileheader.Checksum(fileheader.Checksum(sum, header[:4]), data)
}

// Reader streams a state out of a checkpoint. It verifies each byte before it hands it over.
type Reader struct {
	Info
	file disk.File
	path string

	unread []byte
	sum    uint32
	offset int64
	err    error
}

func (r *Reader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 && r.err == nil {
		if r.unread, r.err = r.readBlock(); r.err != nil {
			r.err = fmt.Errorf("%s: %w", r.path, r.err)
		} else if len(r.unread) == 0 {
			r.err = io.EOF
		}
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, r.err
}

func (r *Reader) readBlock() ([]byte, error) {
	start := r.offset + blockHeaderSize
	if start > r.Size {
		return nil, fileheader.Damaged("it is cut short at byte %d", r.Size)
	}
	header, err := disk.ReadRange(r.file, r.offset, start)
	if err != nil {
		return nil, err
	}
	length := int64(binary.BigEndian.Uint32(header))
	if length > blockBytes || start+length > r.Size {
		return nil, fileheader.Damaged("the block at byte %d is cut short", r.offset)
	}
	data, err := disk.ReadRange(r.file, start, start+length)
	if err != nil {
		return nil, err
	}
	if r.sum = blockSum(r.sum, header, data); r.sum != binary.BigEndian.Uint32(header[4:]) {
		return nil, fileheader.Damaged("the block at byte %d fails its checksum", r.offset)
	}
	r.offset = start + length
	return data, nil
}

func (r *Reader) Close() error { return r.file.Close() }
