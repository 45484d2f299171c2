// Package cluster runs a dev cluster of the real binary for the length of a measurement.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"

	"globalfs/client"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/process"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/dev/devdir"
)

// Home is the region that every cluster has, and where the global ring's leader is.
const Home = "us-west"

// Cluster is a dev cluster that serves.
type Cluster struct {
	Dir         devdir.Dir
	Config      *config.Cluster
	Credentials *pki.Credentials

	binary string
	site   *lab.Site
	mounts int
}

// Options describe a new cluster, which has three nodes in each region and WAN delay.
type Options struct {
	Regions int
	Flags   []string // more for "globalfs dev"
}

// With starts a cluster, lets use have it within the lab's time limit, and removes it.
func With(ctx context.Context, l *lab.Lab, o Options, use func(context.Context, *Cluster) error) error {
	return l.WithSite(ctx, func(ctx context.Context, site *lab.Site) (err error) {
		c := &Cluster{Dir: devdir.Dir(filepath.Join(site.Dir, "cluster")), binary: l.Binary, site: site}
		argv := append([]string{l.Binary, "dev", string(c.Dir), "--regions", strconv.Itoa(o.Regions)}, o.Flags...)
		if _, err := site.Serve(ctx, "dev", argv...); err != nil {
			return err
		}
		if c.Config, err = config.Load(c.Dir.ClusterFile()); err != nil {
			return err
		}
		if c.Credentials, err = pki.LoadClient(c.Config.Credentials); err != nil {
			return err
		}
		if err := use(ctx, c); err != nil {
			return err
		}
		// Figures from a cluster that lost a node on the way would mislead.
		_, err = c.Usage(c.Config.NodeNames()...)
		return err
	})
}

// Path returns where a region's mount shows a path of the file system.
func (c *Cluster) Path(region string, names ...string) string {
	return filepath.Join(c.Dir.Mountpoint(region), filepath.Join(names...))
}

// LocalPath returns a path in the Home region's partition, through its mount.
func (c *Cluster) LocalPath(name string) string { return c.Path(Home, Home, name) }

// WithClients connects a client of the Go API for each of the options, and closes them after use.
// It does both for all at once, as each takes some round trips.
func (c *Cluster) WithClients(ctx context.Context, options []client.Options, use func([]*client.Client) error) (err error) {
	clients := make([]*client.Client, len(options))
	defer func() {
		failures := make([]error, len(clients))
		_ = load.Each(len(clients), func(i int) error {
			if clients[i] != nil {
				failures[i] = clients[i].Close()
			}
			return nil
		})
		err = errors.Join(err, errors.Join(failures...))
	}()
	err = load.Each(len(clients), func(i int) (err error) {
		o := options[i]
		o.ClusterFile = c.Dir.ClusterFile()
		clients[i], err = client.Connect(ctx, o)
		return err
	})
	if err != nil {
		return err
	}
	return use(clients)
}

// WithClient is WithClients for one client.
func (c *Cluster) WithClient(ctx context.Context, o client.Options, use func(*client.Client) error) error {
	return c.WithClients(ctx, []client.Options{o}, func(clients []*client.Client) error { return use(clients[0]) })
}

// Uncached describes a client whose every call reaches the servers.
func Uncached(region string) client.Options {
	return client.Options{Region: region, NoCache: true, NoDelegations: true}
}

// Mount is a further mount in the Home region, without a disk cache.
type Mount struct {
	*process.Server
	Dir string
}

// Mount adds a mount that lasts as long as the cluster.
func (c *Cluster) Mount(ctx context.Context, flags ...string) (*Mount, error) {
	c.mounts++
	name := fmt.Sprint("mount-", c.mounts)
	dir := filepath.Join(c.site.Dir, name)
	if err := os.Mkdir(dir, 0o755); err != nil {
		return nil, err
	}
	argv := append([]string{c.binary, "mount", "--config", c.Dir.ClusterFile(), "--region", Home, dir}, flags...)
	server, err := c.site.Serve(ctx, name, argv...)
	return &Mount{Server: server, Dir: dir}, err
}
