package multicast

import (
	"context"
	"errors"
	"log/slog"

	"globalfs/internal/config"
	"globalfs/internal/pki"
	"globalfs/internal/rpc"
)

// Config describes one node.
type Config struct {
	Cluster     *config.Cluster
	Self        config.Node
	Dir         string
	Credentials *pki.Credentials
	Machine     StateMachine
	Log         *slog.Logger
}

// Node is one member of a regional ring and of the global ring.
type Node struct{}

func Open(Config) (*Node, error)                             { return nil, errors.ErrUnsupported }
func (n *Node) Register(*rpc.Server)                         {}
func (n *Node) Run(context.Context) error                    { return ErrStopped }
func (n *Node) Propose(Ring, []byte) error                   { return ErrNoLeader }
func (n *Node) Barrier(context.Context, Ring) (Index, error) { return 0, ErrStopped }
func (n *Node) Leader(Ring) (id config.NodeID, term uint64)  { return 0, 0 }
func (n *Node) Status() Status                               { return Status{} }
