// Package wire encodes and decodes Thrift structs, for the network and for the disk.
// The IDL files and the code generated from them live beside it, one package for each service.
// Decoding is safe on any input: it allocates in proportion to the bytes it is given.
package wire

//go:generate ./generate.sh

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/apache/thrift/lib/go/thrift"
)

// MaxElements bounds the list elements of one message, all its lists together.
const MaxElements = 1 << 20

// Message is a struct generated from the IDL.
type Message = thrift.TStruct

// Append appends the encoding of m to dst. It fails only on a union that has not exactly one field set.
func Append(dst []byte, m Message) ([]byte, error) {
	c := codecs.Get().(*codec)
	return c.encode(dst, m, c)
}

// encode writes through a protocol that ends in c, and gives c up.
func (c *codec) encode(dst []byte, m Message, through thrift.TProtocol) ([]byte, error) {
	c.buf.data = dst
	if err := m.Write(context.Background(), through); err != nil {
		return dst, fmt.Errorf("encode %T: %w", m, err)
	}
	out := c.buf.data
	c.recycle()
	return out, nil
}

// Marshal returns the encoding of m.
func Marshal(m Message) ([]byte, error) { return Append(nil, m) }

// Unmarshal decodes data into m. Binary fields alias data, so data must not change afterwards,
// and a field that is kept for long should be copied. Strings are copies.
func Unmarshal(data []byte, m Message) error { return unmarshal(data, m, false) }

// UnmarshalStored is Unmarshal for what a replica has put together itself. That must always be readable again,
// whatever the requests were that went into it, so MaxElements does not apply. It fails with ErrUnknownField
// where Unmarshal skips a field, as a replica that ignored one would diverge from the others.
func UnmarshalStored(data []byte, m Message) error { return unmarshal(data, m, true) }

// ErrUnknownField means that a later release has written the data.
var ErrUnknownField = errors.New("it has a field that this release does not know; run a newer release")

func unmarshal(data []byte, m Message, stored bool) error {
	c := codecs.Get().(*codec)
	c.buf.data, c.elementsLeft, c.stored = data, MaxElements, stored
	if stored {
		c.elementsLeft = len(data)
	}
	if err := m.Read(context.Background(), c); err != nil {
		return fmt.Errorf("decode %T: %w", m, err)
	}
	left := len(c.buf.data)
	c.recycle()
	if left > 0 {
		return fmt.Errorf("decode %T: %d stray bytes at the end", m, left)
	}
	return nil
}

// codec is the compact protocol over a byte slice. One that failed holds nesting state, and is not reused.
type codec struct {
	*thrift.TCompactProtocol
	buf          buffer
	elementsLeft int
	stored       bool
}

var codecs = sync.Pool{New: func() any {
	c := &codec{}
	c.TCompactProtocol = thrift.NewTCompactProtocolConf(&c.buf, &thrift.TConfiguration{})
	return c
}}

var errTooManyElements = errors.New("too many list elements")

func (c *codec) recycle() {
	c.buf.data = nil
	codecs.Put(c)
}

func (c *codec) Skip(ctx context.Context, kind thrift.TType) error {
	if c.stored {
		return thrift.WrapTException(ErrUnknownField)
	}
	return c.TCompactProtocol.Skip(ctx, kind)
}

func (c *codec) ReadBinary(context.Context) ([]byte, error) {
	size, n := binary.Uvarint(c.buf.data)
	if n <= 0 || size > uint64(len(c.buf.data)-n) {
		return nil, io.ErrUnexpectedEOF
	}
	end := n + int(size)
	value := c.buf.data[n:end:end]
	c.buf.data = c.buf.data[end:]
	return value, nil
}

func (c *codec) ReadString(ctx context.Context) (string, error) {
	value, err := c.ReadBinary(ctx)
	return string(value), err
}

func (c *codec) ReadListBegin(ctx context.Context) (thrift.TType, int, error) {
	kind, size, err := c.TCompactProtocol.ReadListBegin(ctx)
	if c.elementsLeft -= size; err == nil && (c.elementsLeft < 0 || size > len(c.buf.data)) {
		err = errTooManyElements
	}
	return kind, size, err
}
