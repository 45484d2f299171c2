package client

import (
	"crypto/sha256"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"

	"globalfs/internal/clientcore"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition/cue"
)

// ReadFile allocates all of a file at once, and a hole costs its maker nothing.
const maxWholeRead = 2 << 30

// TxFile is a file that is open in a transaction. It need not be closed. It is safe for concurrent use.
//
// A read sees the bytes that it returns, and where the file ends if it gets there. A write sees nothing.
type TxFile struct {
	tx     *Tx
	name   string
	flags  int
	ref    clientcore.Ref // a replay may find another file by the name
	cues   cue.Set
	closed atomic.Bool

	mu     sync.Mutex // guards these two
	offset int64
	atEnd  bool // the offset is the file's size, which has not been seen
}

var _ interface {
	fs.File
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
} = (*TxFile)(nil)

// Name returns the path that the file was opened by.
func (f *TxFile) Name() string { return f.name }

// allows fails for a file that is closed, or was opened with the excluded access mode.
func (f *TxFile) allows(excluded int) error {
	if f.closed.Load() {
		return fs.ErrClosed
	} else if f.flags&syscall.O_ACCMODE == excluded {
		return syscall.EBADF
	}
	return nil
}

func (f *TxFile) change(op string, call func() error) error {
	err := f.allows(os.O_RDONLY)
	if err == nil {
		err = f.tx.do(func() error {
			f.tx.use(f.cues)
			return call()
		})
	}
	return pathError(op, f.name, err)
}

// yanked is a range that the function has read.
type yanked struct {
	slice clientcore.Slice
	sum   [sha256.Size]byte
}

func sameSlice(a, b clientcore.Slice) bool {
	return a.Length == b.Length && slices.Equal(a.Extents, b.Extents)
}

// read reads a range into the buffer that it is given for its length. Other blocks may hold the same bytes.
func (f *TxFile) read(op string, offset, length int64, buffer func(length int64) []byte) (clientcore.Slice, error) {
	if err := f.allows(os.O_WRONLY); err != nil {
		return clientcore.Slice{}, pathError(op, f.name, err)
	}
	core := f.tx.core
	sum := func(s clientcore.Slice, buf []byte) ([sha256.Size]byte, error) {
		err := core.ReadSlice(s, buf)
		return sha256.Sum256(buf), err
	}
	result, err := see(f.tx, func() (y yanked, err error) {
		f.tx.use(f.cues)
		if y.slice, err = core.Yank(f.ref, offset, length); length == namespace.MaxFileSize && y.slice.Length > maxWholeRead {
			err = syscall.EFBIG
		} else if err == nil && buffer != nil {
			y.sum, err = sum(y.slice, buffer(y.slice.Length))
		}
		buffer = nil // it is the function's again
		return y, err
	}, func(seen, now yanked) bool {
		if sameSlice(seen.slice, now.slice) || seen.slice.Length != now.slice.Length {
			return seen.slice.Length == now.slice.Length
		}
		digest, err := sum(now.slice, make([]byte, now.slice.Length))
		return err == nil && digest == seen.sum
	})
	return result.slice, pathError(op, f.name, err)
}

// ReadAt implements io.ReaderAt.
func (f *TxFile) ReadAt(p []byte, offset int64) (int, error) {
	s, err := f.read("read", offset, int64(len(p)), func(length int64) []byte { return p[:length] })
	if err != nil {
		return 0, err
	} else if int(s.Length) < len(p) {
		err = io.EOF
	}
	return int(s.Length), err
}

// Read implements io.Reader.
func (f *TxFile) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	offset, err := f.seek(0, io.SeekCurrent)
	if err != nil {
		return 0, pathError("read", f.name, err)
	}
	n, err := f.ReadAt(p, offset)
	f.offset += int64(n)
	return n, err
}

// WriteAt implements io.WriterAt. It fails for a file opened with os.O_APPEND.
func (f *TxFile) WriteAt(p []byte, offset int64) (int, error) {
	if f.flags&os.O_APPEND != 0 {
		return 0, pathError("write", f.name, syscall.EINVAL)
	}
	return f.write(p, offset, false)
}

// Write implements io.Writer. With os.O_APPEND, or after SeekEnd, it writes where the file ends at the commit.
func (f *TxFile) Write(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.atEnd = f.atEnd || f.flags&os.O_APPEND != 0
	n, err := f.write(p, f.offset, f.atEnd)
	f.offset += int64(n)
	return n, err
}

func (f *TxFile) write(p []byte, offset int64, atEnd bool) (int, error) {
	err := f.allows(os.O_RDONLY)
	switch {
	case err != nil:
	case atEnd:
		err = f.tx.write(f, p, 0, true)
	case offset < 0:
		err = syscall.EINVAL
	case offset > namespace.MaxFileSize-int64(len(p)):
		err = syscall.EFBIG
	default:
		err = f.tx.write(f, p, offset, false)
	}
	if err != nil {
		return 0, pathError("write", f.name, err)
	}
	return len(p), nil
}

// SeekEnd makes the file's end its offset, until the next Read or Seek. Unlike Seek it does not tell where that is,
// so the appends of others are no conflict with the writes that follow.
func (f *TxFile) SeekEnd() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.atEnd = true
}

// Seek implements io.Seeker. It sees the file's size if the result depends on that.
func (f *TxFile) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	offset, err := f.seek(offset, whence)
	return offset, pathError("seek", f.name, err)
}

func (f *TxFile) seek(offset int64, whence int) (int64, error) {
	var from int64
	err := f.allows(anyAccess)
	switch {
	case err != nil, whence == io.SeekStart:
	case whence == io.SeekCurrent && !f.atEnd:
		from = f.offset
	case whence == io.SeekCurrent, whence == io.SeekEnd:
		from, err = see(f.tx, func() (int64, error) { return f.tx.core.Size(f.ref) }, equal)
	default:
		err = syscall.EINVAL
	}
	if err != nil {
		return 0, err
	} else if from+offset < 0 {
		return 0, syscall.EINVAL
	}
	f.offset, f.atEnd = from+offset, false
	return f.offset, nil
}

// Truncate sets the file's size.
func (f *TxFile) Truncate(size int64) error {
	return f.change("truncate", func() error { return f.tx.core.SetAttr(f.ref, metawire.SetAttr{Size: &size}) })
}

// Stat describes the file, and so sees all its attributes.
func (f *TxFile) Stat() (fs.FileInfo, error) {
	if err := f.allows(anyAccess); err != nil {
		return nil, pathError("stat", f.name, err)
	}
	return f.tx.stat("stat", f.name, func() (clientcore.Found, error) { return clientcore.Found{Ref: f.ref}, nil })
}

// Close reports a failure of the writes so far, which would otherwise fail the next call or the transaction.
func (f *TxFile) Close() error {
	if f.closed.Swap(true) {
		return pathError("close", f.name, fs.ErrClosed)
	}
	err := f.tx.lock()
	if err == nil {
		defer f.tx.mu.Unlock()
		err = f.tx.flush()
	}
	return pathError("close", f.name, err)
}
