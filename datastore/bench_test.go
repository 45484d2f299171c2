package datastore_test

import (
	"encoding/binary"
	"testing"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
)

var shapes = []struct {
	name        string
	count, size int
}{{"1x1KiB", 1, 1 << 10}, {"1000x1KiB", 1000, 1 << 10}, {"32x256KiB", 32, 256 << 10}}

// BenchmarkPut runs a client and three synced nodes in one process. Naming the blocks is part of the time.
func BenchmarkPut(b *testing.B) {
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			client := newCluster(b, 1, "abc", config.StorageSync).client(1)
			b.SetBytes(int64(shape.count * shape.size))
			b.ReportAllocs()
			same := randomBlocks(1, shape.count, shape.size)
			blocks := make([]block.Block, len(same))
			var key block.Key
			for round := uint64(0); b.Loop(); round++ {
				binary.BigEndian.PutUint64(key[:], round) // another key makes other blocks
				for i := range blocks {
					blocks[i] = block.New(key, same[i].Data)
				}
				must(b, client.Put(b.Context(), 1, 0, blocks))
			}
		})
	}
}

func BenchmarkGet(b *testing.B) {
	for _, shape := range shapes {
		b.Run(shape.name, func(b *testing.B) {
			c := newCluster(b, 1, "abc", config.StorageSync)
			client, blocks := c.client(1), randomBlocks(1, shape.count, shape.size)
			must(b, client.Put(b.Context(), 1, 0, blocks))
			c.awaitCopies(c.nodes(), len(blocks))
			names := namesOf(blocks)
			b.SetBytes(int64(shape.count * shape.size))
			b.ReportAllocs()
			for b.Loop() {
				_, err := client.Get(b.Context(), 1, names)
				must(b, err)
			}
		})
	}
}
