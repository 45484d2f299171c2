package config

// PeerProxy is an HTTP proxy through which the mounts of one region reach those of another.
type PeerProxy struct {
	From    string `yaml:"from"`
	To      string `yaml:"to"`
	Address string `yaml:"address"`
}

// PeerProxy returns the address of the proxy between two regions, or "" if their mounts dial each other directly.
func (c *Cluster) PeerProxy(from, to string) string {
	for _, proxy := range c.PeerProxies {
		if proxy.From == from && proxy.To == to {
			return proxy.Address
		}
	}
	return ""
}

// peerProxies needs the regions to have been read, if the file has any.
func (s section) peerProxies(c *Cluster) (proxies []PeerProxy) {
	if !s.has("peer_proxies") {
		return nil
	}
	for _, entry := range s.list("peer_proxies") {
		listed := s.section(entry, "a proxy", "from", "to", "address")
		proxy := PeerProxy{From: listed.name("from", ""), To: listed.name("to", "")}
		_, proxy.Address = listed.address("address")
		for _, region := range []string{proxy.From, proxy.To} {
			if _, err := c.RegionNamed(region); err != nil {
				s.fail(entry, "%v", err)
			}
		}
		s.unique(entry, "a proxy from "+proxy.From+" to "+proxy.To, "remove one")
		proxies = append(proxies, proxy)
	}
	return proxies
}
