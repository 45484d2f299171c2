package wire

import (
	"context"
	"io"
)

// buffer is a Thrift transport that appends to a slice, or consumes one.
type buffer struct{ data []byte }

func (b *buffer) Read(p []byte) (int, error) {
	if len(b.data) == 0 {
		return 0, io.ErrUnexpectedEOF
	}
	n := copy(p, b.data)
	b.data = b.data[n:]
	return n, nil
}

func (b *buffer) ReadByte() (byte, error) {
	if len(b.data) == 0 {
		return 0, io.ErrUnexpectedEOF
	}
	c := b.data[0]
	b.data = b.data[1:]
	return c, nil
}

func (b *buffer) Write(p []byte) (int, error) {
	b.data = append(b.data, p...)
	return len(p), nil
}

func (b *buffer) WriteByte(c byte) error {
	b.data = append(b.data, c)
	return nil
}

func (b *buffer) WriteString(s string) (int, error) {
	b.data = append(b.data, s...)
	return len(s), nil
}

func (b *buffer) RemainingBytes() uint64    { return uint64(len(b.data)) }
func (*buffer) Flush(context.Context) error { return nil }
func (*buffer) Open() error                 { return nil }
func (*buffer) IsOpen() bool                { return true }
func (*buffer) Close() error                { return nil }
