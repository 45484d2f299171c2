// Package tree writes small files whose bytes can be checked, through a mount or the Go API.
package tree

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"math/rand/v2"
)

// KB is the size of a small file.
const KB = 1024

var seed = maphash.MakeSeed()

// Content returns bytes that depend on the key. They look random, so no two files share a block.
func Content(key string, size int) []byte {
	source := rand.NewPCG(maphash.String(seed, key), 0)
	data := make([]byte, 0, size+8)
	for len(data) < size {
		data = binary.LittleEndian.AppendUint64(data, source.Uint64())
	}
	return data[:size]
}

// Check fails unless data is the key's content.
func Check(key string, size int, data []byte) error {
	if !bytes.Equal(data, Content(key, size)) {
		return fmt.Errorf("%s has wrong bytes", key)
	}
	return nil
}
