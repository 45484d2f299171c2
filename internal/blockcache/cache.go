// Package blockcache keeps blocks in memory and on disk.
package blockcache

import (
	"log/slog"

	"globalfs/internal/block"
)

type Options struct {
	MemoryBytes int64
	Dir         string
	DiskBytes   int64
	Log         *slog.Logger
}
type Cache struct{}

func Open(Options) (*Cache, error)                  { return &Cache{}, nil }
func (c *Cache) Get(block.Name) (block.Block, bool) { return block.Block{}, false }
func (c *Cache) Contains(block.Name) bool           { return false }
func (c *Cache) Add(block.Block)                    {}
func (c *Cache) Close() error                       { return nil }
