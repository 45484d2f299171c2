package dev

import (
	"fmt"
	"net"

	"globalfs/internal/cluster/config"
)

// assignProxies gives each region an address by which its mounts reach those of each other region.
func assignProxies(cluster *config.Cluster, settle func(address string) string) {
	var proxies []config.PeerProxy
	for _, from := range cluster.Regions {
		for _, to := range cluster.Regions {
			if from.ID != to.ID {
				proxies = append(proxies, config.PeerProxy{From: from.Name, To: to.Name, Address: settle(cluster.PeerProxy(from.Name, to.Name))})
			}
		}
	}
	cluster.PeerProxies = proxies
}

// openProxies leads each of those addresses over the WAN, to one proxy.
func (c *Cluster) openProxies() error {
	if len(c.Config.PeerProxies) == 0 {
		return nil
	}
	far, err := listen("127.0.0.1:0")
	if err != nil {
		return err
	}
	c.network.Proxy(far)
	for _, proxy := range c.Config.PeerProxies {
		near, err := listen(proxy.Address)
		if err != nil {
			return err
		}
		c.network.Carry(near, proxy.From, proxy.To, far.Addr().String())
	}
	return nil
}

func listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot open the WAN: %w; run again, and raise \"ulimit -n\" if that fails too", err)
	}
	return listener, nil
}
