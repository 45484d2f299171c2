// Package rpc carries calls and one-way notices, many at once, over one mutual-TLS connection.
// It bounds frames, queues and calls in flight, and checks the caller's role. It knows no service:
// each declares its methods, with Thrift structs as their bodies.
package rpc

import (
	"encoding/binary"
	"fmt"
	"io"

	"globalfs/internal/base/bufpool"
	"globalfs/internal/wire"
)

// MaxBody is the size of the largest request, reply or notice.
const MaxBody = 16 << 20

type frameKind byte

const (
	kindCall frameKind = iota + 1
	kindReply
	kindFailure // the body is a Code and a message; with call 0, why the connection is refused
	kindCancel
	kindNotice
	kindPing
)

// A header is the body's length (4 bytes), the kind (1), the method (2) and the call's number (8), big-endian.
const headerSize = 15

type header struct {
	kind   frameKind
	method MethodID
	call   uint64
}

// Sizer is implemented by a large message that can estimate its encoded size, to be encoded without regrowth.
type Sizer interface{ SizeHint() int }

func (h header) seal(frame []byte) []byte {
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-headerSize))
	frame[4] = byte(h.kind)
	binary.BigEndian.PutUint16(frame[5:], uint16(h.method))
	binary.BigEndian.PutUint64(frame[7:], h.call)
	return frame
}

func (h header) withBytes(body []byte) []byte {
	return h.seal(append(make([]byte, headerSize, headerSize+len(body)), body...))
}

// encode returns a frame whose header is still to be sealed.
func encode(m wire.Message) ([]byte, error) {
	size := 256
	if sizer, ok := m.(Sizer); ok {
		size += sizer.SizeHint()
	}
	frame, err := wire.Append(bufpool.Get(size)[:headerSize], m)
	if err != nil {
		return nil, Errorf(CodeInvalid, "%v", err)
	}
	if len(frame)-headerSize > MaxBody {
		return nil, Errorf(CodeInvalid, "a message of %d bytes is over the limit of %d", len(frame)-headerSize, MaxBody)
	}
	return frame, nil
}

// readHeader returns the next frame's header, and the size of its body, which is still to be read.
func readHeader(r io.Reader, raw *[headerSize]byte) (header, int, error) {
	if _, err := io.ReadFull(r, raw[:]); err != nil {
		return header{}, 0, err
	}
	size := binary.BigEndian.Uint32(raw[:])
	if size > MaxBody {
		return header{}, 0, fmt.Errorf("a frame of %d bytes is over the limit of %d", size, MaxBody)
	}
	return header{frameKind(raw[4]), MethodID(binary.BigEndian.Uint16(raw[5:])), binary.BigEndian.Uint64(raw[7:])}, int(size), nil
}

// readBody takes the memory from the pool if the body is transient, and so will go back there.
func readBody(r io.Reader, size int, transient bool) (body []byte, err error) {
	if transient {
		body = bufpool.Get(size)
	} else {
		body = make([]byte, size)
	}
	_, err = io.ReadFull(r, body)
	return body, err
}

func skipBody(r io.Reader, size int) error {
	if size == 0 {
		return nil
	}
	_, err := io.CopyN(io.Discard, r, int64(size))
	return err
}
