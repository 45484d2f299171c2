// Package storagenode is the server side of the block store.
package storagenode

import (
	"context"
	"log/slog"

	"globalfs/internal/config"
	"globalfs/internal/pki"
	"globalfs/internal/rpc"
)

type Config struct {
	Cluster     *config.Cluster
	Self        config.Node
	Dir         string
	Credentials *pki.Credentials
	Log         *slog.Logger
}
type Status struct{ BlockBytes, Blocks, ShortOfCopies, DiskTotal, DiskFree uint64 }
type Node struct{}

func Open(Config) (*Node, error)              { return &Node{}, nil }
func (n *Node) Register(*rpc.Server)          {}
func (n *Node) Run(ctx context.Context) error { <-ctx.Done(); return nil }
func (n *Node) Close() error                  { return nil }
func (n *Node) Status() Status                { return Status{} }
