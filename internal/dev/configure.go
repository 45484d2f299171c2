package dev

import (
	"context"
	"errors"
	"os"
	"reflect"
	"slices"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/dev/freeport"
	"globalfs/internal/dev/wan"
	"globalfs/partition"
)

// configure settles the addresses, writes the cluster's file and credentials, and opens the WAN.
func (c *Cluster) configure(context.Context) error {
	ports := new(freeport.Reservations)
	c.onStop(ports.Close)
	if err := assignAddresses(c.Config, ports); err != nil {
		return err
	}
	// Rewriting would drop a user's comments.
	if saved, err := config.Load(c.Dir.ClusterFile()); err != nil || !reflect.DeepEqual(saved, c.Config) {
		if err := config.Save(c.Dir.ClusterFile(), c.Config); err != nil {
			return err
		}
	}
	if _, err := pki.Init(c.Config.Credentials, c.Config.Name, c.Config.NodeNames()); err != nil {
		return err
	}
	return errors.Join(c.forgetLostRegionDirs(), c.openWAN(), c.planProcesses(ports))
}

// assignAddresses gives each node an address of its own, and one for each other region to reach it by.
// It keeps those of the last run where it can, so that other mounts of the cluster find it again.
func assignAddresses(cluster *config.Cluster, ports *freeport.Reservations) (err error) {
	// All that can be kept are reserved first, or a new choice could take one of them.
	kept := map[string]bool{}
	for _, node := range cluster.Nodes() {
		kept[node.Address] = ports.Keep(node.Address)
		for _, address := range node.AddressFrom {
			kept[address] = ports.Keep(address)
		}
	}
	for _, proxy := range cluster.PeerProxies {
		kept[proxy.Address] = ports.Keep(proxy.Address)
	}
	settle := func(address string) string {
		if !kept[address] && err == nil {
			address, err = ports.Any()
		}
		delete(kept, address)
		return address
	}
	for _, region := range cluster.Regions {
		for i := range region.Nodes {
			node, before := &region.Nodes[i], region.Nodes[i].AddressFrom
			node.Address, node.AddressFrom = settle(node.Address), nil
			if len(cluster.Regions) > 1 {
				node.AddressFrom = map[partition.ID]string{}
			}
			for _, other := range cluster.Regions {
				if other.ID != region.ID {
					node.AddressFrom[other.ID] = settle(before[other.ID])
				}
			}
		}
	}
	assignProxies(cluster, settle)
	return err
}

func (c *Cluster) openWAN() error {
	options := wan.Options{Bandwidth: c.options.Bandwidth}
	if c.options.Delay {
		options.RoundTrip = wan.RoundTrip
	}
	var regions []string
	for _, region := range c.Config.Regions {
		regions = append(regions, region.Name)
	}
	c.network = wan.New(regions, options)
	c.onStop(c.network.Close)
	for _, node := range c.Config.Nodes() {
		for from, address := range node.AddressFrom {
			listener, err := listen(address)
			if err != nil {
				return err
			}
			c.network.Carry(listener, c.Config.PartitionName(from), c.Config.PartitionName(node.Region), node.Address)
		}
	}
	return c.openProxies()
}

func (c *Cluster) planProcesses(ports *freeport.Reservations) error {
	plan := func(name, command string, flags ...string) *process {
		args := append([]string{command, "--config", c.Dir.ClusterFile()}, flags...)
		return &process{name: name, args: args, dir: c.Dir, log: c.log.With("process", name)}
	}
	for _, region := range c.Config.Regions {
		for _, node := range region.Nodes {
			c.nodes = append(c.nodes, plan(node.Name, "node", "--name", node.Name))
		}
		name, mountpoint := devdir.MountName(region.Name), c.Dir.Mountpoint(region.Name)
		mount := plan(name, "mount", "--region", region.Name, "--cache-dir", c.Dir.Join("cache", name), mountpoint)
		mount.args, mount.mountpoint = append(mount.args, c.options.MountFlags...), mountpoint
		c.mounts = append(c.mounts, mount)
	}
	if !c.options.Pprof {
		return nil
	}
	for _, p := range slices.Concat(c.nodes, c.mounts) {
		address, err := ports.Any()
		if err != nil {
			return err
		}
		p.args = append(p.args, "--pprof", address)
		p.log.Info("serves profiles", "url", "http://"+address+"/debug/pprof/")
	}
	return nil
}

// executable returns this very program, even if its file has been replaced or removed since it started.
// Its own path is preferred, as that is what ps shows.
func executable() string {
	const self = "/proc/self/exe"
	path, _ := os.Executable()
	named, errNamed := os.Stat(path)
	running, errRunning := os.Stat(self)
	if errNamed == nil && errRunning == nil && os.SameFile(named, running) {
		return path
	}
	return self
}
