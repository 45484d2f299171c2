// Package node assembles one server process from a metadata replica and a storage node, behind one
// listener. If either part fails, the whole node stops. It holds no logic of theirs.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/internal/config"
	"globalfs/internal/datastore/storagenode"
	"globalfs/internal/metareplica"
	"globalfs/internal/multicast"
	"globalfs/internal/nodedisk"
	"globalfs/internal/pki"
	"globalfs/internal/rpc"
	"globalfs/internal/status"
)

// Config says which node to run.
type Config struct {
	Cluster *config.Cluster
	Self    config.Node
	Log     *slog.Logger
	Ready   func() // called once the node has recovered its disk and takes calls
}

// part is a role of the node.
type part interface {
	Register(*rpc.Server)
	Run(context.Context) error
}

type node struct {
	Config
	parts   []part
	replica *metareplica.Server // nil without that role
	store   *storagenode.Node    // nil without that role
}

// Run serves until ctx ends, which is no error, or until a part fails.
func Run(ctx context.Context, c Config) (err error) {
	credentials, secret, err := pki.LoadNode(c.Cluster.Credentials, c.Self.Name)
	if err != nil {
		return err
	}
	lock, err := nodedisk.Lock(c.Self)
	if err != nil {
		return err
	}
	defer lock.Close()
	if err := nodedisk.Claim(c.Cluster, c.Self, secret); err != nil {
		return err
	}
	// Recovery can be long. A busy port should show before it, but callers should be refused during it.
	trial, err := listen(c.Self)
	if err != nil {
		return err
	}
	_ = trial.Close()

	n := &node{Config: c}
	defer func() { err = errors.Join(err, n.close()) }()
	if err := n.open(credentials, secret); err != nil {
		return err
	}
	return n.serve(ctx, credentials)
}

func listen(self config.Node) (net.Listener, error) {
	listener, err := net.Listen("tcp", self.ListenAddress())
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("the address %s is in use; stop the program that listens there, or give %s another port", self.ListenAddress(), self.Name)
	case err != nil:
		return nil, fmt.Errorf("%w; run %s on the host with that address, or say what to bind with the key listen", err, self.Name)
	}
	return listener, nil
}

func (n *node) open(credentials *pki.Credentials, secret pki.Secret) (err error) {
	if n.Self.Blocks {
		n.store, err = storagenode.Open(storagenode.Config{
			Cluster: config.NewLive(n.Cluster), Self: n.Self, Dir: filepath.Join(n.Self.Dir, "blocks"), Credentials: credentials, Log: n.Log,
			Reserved: func() uint64 { return multicast.CheckpointRoom(filepath.Join(n.Self.Dir, "meta")) },
		})
		if err != nil {
			return err
		}
		n.parts = append(n.parts, n.store)
	}
	if n.Self.Metadata {
		n.replica, err = metareplica.Open(metareplica.Config{
			Cluster: n.Cluster, Self: n.Self, Dir: filepath.Join(n.Self.Dir, "meta"), Credentials: credentials, Secret: secret, Log: n.Log,
		})
		if err != nil {
			return err
		}
		n.parts = append(n.parts, n.replica)
	}
	return nil
}

func (n *node) serve(ctx context.Context, credentials *pki.Credentials) error {
	listener, err := listen(n.Self)
	if err != nil {
		return err
	}
	server := rpc.NewServer(credentials.ServerTLS(), n.Log)
	status.Method.Handle(server, n.status)
	for _, p := range n.parts {
		p.Register(server)
	}
	group, running := errgroup.WithContext(ctx)
	for _, p := range n.parts {
		group.Go(func() error {
			if err := p.Run(running); ctx.Err() == nil || !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		})
	}
	n.Log.Info("serving", "node", n.Self.Name, "address", listener.Addr(), "storage", n.Cluster.Storage)
	n.Ready()
	server.Serve(running, listener)
	return group.Wait()
}

func (n *node) close() error {
	if n.store == nil {
		return nil
	}
	return n.store.Close()
}
