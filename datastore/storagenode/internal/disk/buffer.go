package disk

import "sync"

const bufferSize = 4 << 20

// Buffer is reusable room for reads, which spares a busy node the clearing and collecting of their memory.
type Buffer struct {
	room []byte
	used int
}

var buffers = sync.Pool{New: func() any { return &Buffer{} }}

// NewBuffer returns an empty buffer.
func NewBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Release ends the life of the buffer, and of all that was read into it.
func (b *Buffer) Release() {
	b.used = 0
	buffers.Put(b)
}

// take allocates if the buffer is nil or full.
func (b *Buffer) take(size int) []byte {
	if b == nil || b.used+size > bufferSize {
		return make([]byte, size)
	}
	if b.room == nil {
		b.room = make([]byte, bufferSize)
	}
	b.used += size
	return b.room[b.used-size : b.used : b.used]
}
