// Package node assembles one server process from a metadata replica and a storage node, behind one
// listener, and finds its place among the cluster's members. If either part fails, the whole node stops.
// It holds no logic of theirs.
package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync/atomic"
	"syscall"

	"golang.org/x/sync/errgroup"

	"globalfs/datastore/storagenode"
	"globalfs/internal/admin/status"
	"globalfs/internal/clientcore/swarm/index"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/discovery"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/node/internal/nodedisk"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/nodewire"
	"globalfs/metareplica"
)

// Config says which node to run.
type Config struct {
	Cluster *config.Cluster
	Self    config.Node
	Log     *slog.Logger
	// Ready is called once the node has recovered its disk and takes calls, with a way to ask how it is.
	Ready func(status func() *nodewire.Status)
}

type node struct {
	Config
	credentials *pki.Credentials
	secret      pki.Secret
	record      *record
	server      *rpc.Server
	// ticket is the record's, or a new one if the files of metadata can't be used. They are given up only
	// once that has been admitted, as they may be on a disk that is merely not mounted.
	ticket int64

	replica atomic.Pointer[metareplica.Server] // nil until it runs
	store   atomic.Pointer[storagenode.Node]   // nil until it is open
	waiting atomic.Pointer[string]             // why a part has not started

	// These belong to runParts.
	unstarted       *metareplica.Server
	connections     *peers.Set
	connectedByFile bool
}

// Run serves until ctx ends or the node is removed from the cluster, which is no error, or until a part fails.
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

	hasMetadata, err := nodedisk.HasMetadata(c.Self)
	if err != nil {
		return err
	}
	n := &node{Config: c, credentials: credentials, secret: secret, server: rpc.NewServer(credentials.ServerTLS(), c.Log)}
	if n.record, err = openRecord(c, credentials, hasMetadata); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, n.close()) }()
	if err := n.recover(); err != nil {
		return err
	}
	return n.serve(ctx)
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

func (n *node) serve(ctx context.Context) error {
	listener, err := listen(n.Self)
	if err != nil {
		return err
	}
	finder := discovery.Start(discovery.Options{
		File: n.Cluster, Credentials: n.credentials, Region: n.Cluster.PartitionName(n.Self.Region), Self: &n.Self, Log: n.Log,
	})
	defer finder.Close()
	n.server.ExpectMore()
	status.Method.Handle(n.server, func(context.Context, *nodewire.StatusRequest) (*nodewire.Status, error) { return n.status(), nil })
	index.New(n.region).Register(n.server)
	roster.Watch.Handle(n.server, n.record.watch)
	roster.Introduce.Handle(n.server, n.introduce)
	roster.Pledge.Handle(n.server, n.pledge)

	group, running := errgroup.WithContext(ctx)
	start := func(part func(context.Context) error) {
		group.Go(func() error {
			if err := part(running); running.Err() == nil || !errors.Is(err, context.Canceled) {
				return err
			}
			return nil
		})
	}
	start(func(ctx context.Context) error { return n.runParts(ctx, start) })
	n.Log.Info("serving", "node", n.Self.Name, "address", listener.Addr(), "storage", n.Cluster.Storage)
	n.Ready(n.status)
	n.server.Serve(running, listener)
	if err := group.Wait(); !errors.Is(err, errRemoved) {
		return err
	}
	n.Log.Info("stopping, as this node has been removed from the cluster")
	return nil
}

func (n *node) close() error {
	n.hangUp()
	if store := n.store.Load(); store != nil {
		return store.Close()
	}
	return nil
}
