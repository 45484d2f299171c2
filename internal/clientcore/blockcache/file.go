package blockcache

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"

	"globalfs/datastore/block"
)

// A cache file is the magic and the version (4 bytes), then records: the data's length (4 bytes), the name,
// the salt and the data. Numbers are big-endian. The name is the checksum.
const (
	fileMagic        = "GLFSCACH"
	formatVersion    = 1
	fileHeaderSize   = len(fileMagic) + 4
	recordHeaderSize = 4 + 32 + 32
)

func appendFileHeader(b []byte) []byte {
	return binary.BigEndian.AppendUint32(append(b, fileMagic...), formatVersion)
}

func appendRecord(dst []byte, b block.Block) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(b.Data)))
	return append(append(append(dst, b.Name[:]...), b.Salt[:]...), b.Data...)
}

func readRecord(file io.ReaderAt, name block.Name, offset int64, size uint32) (block.Block, bool) {
	record := make([]byte, recordHeaderSize+int(size))
	if _, err := file.ReadAt(record, offset); err != nil {
		return block.Block{}, false
	}
	b := block.Block{Name: name, Salt: [32]byte(record[4+32:]), Data: record[recordHeaderSize:]}
	return b, b.Verify()
}

// scan visits the whole records of a file without reading large ones. Nothing is synced, so a crash may
// leave any garbage: that ends the scan, or fails when it is read. Only another version is an error.
func scan(file io.ReaderAt, length int64, visit func(name block.Name, offset int64, size uint32)) error {
	in := bufio.NewReader(io.NewSectionReader(file, 0, length))
	header := make([]byte, recordHeaderSize)
	if _, err := io.ReadFull(in, header[:fileHeaderSize]); err != nil || !bytes.HasPrefix(header, []byte(fileMagic)) {
		return nil
	}
	if version := binary.BigEndian.Uint32(header[len(fileMagic):]); version != formatVersion {
		return fmt.Errorf("format version %d, and this release reads only %d; empty the directory or choose another", version, formatVersion)
	}
	for offset := int64(fileHeaderSize); ; {
		if _, err := io.ReadFull(in, header); err != nil {
			return nil
		}
		size, name := binary.BigEndian.Uint32(header), block.Name(header[4:])
		end := offset + recordHeaderSize + int64(size)
		if size > block.MaxSize || end > length || name == (block.Name{}) {
			return nil
		}
		visit(name, offset, size)
		if offset = end; int(size) <= in.Buffered() {
			_, _ = in.Discard(int(size)) // it is buffered
		} else {
			in.Reset(io.NewSectionReader(file, offset, length-offset))
		}
	}
}
