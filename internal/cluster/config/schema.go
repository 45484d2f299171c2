package config

import (
	"cmp"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"globalfs/partition"
)

// DefaultCopies is the number of copies of a block in a region, unless the file says otherwise.
const DefaultCopies = 3

const (
	fileVersion  = 1
	maxCopies    = 9
	idsPerRegion = 1000
	roleMetadata = "metadata"
	roleBlocks   = "blocks"
)

// DefaultNodeID is the id of a region's node by its position, from 1. Each region counts for itself,
// so that a node added at the end of one changes no other node's id.
func DefaultNodeID(region partition.ID, position int) NodeID {
	return NodeID(int(region)*idsPerRegion + position)
}

func (r *reader) cluster(root *yaml.Node) *Cluster {
	r.checkVersion(root)
	s := r.section(root, "the cluster", "version", "name", "credentials", "copies", "storage", "regions", "seeds", "zookeeper", "mounts", "peer_proxies", "slow")
	c := &Cluster{
		Name:        s.name("name", ""),
		Credentials: s.path("credentials", "credentials"),
		Copies:      s.number("copies", DefaultCopies, maxCopies),
	}
	var err error
	if c.Storage, err = ParseStorage(s.text("storage", string(StorageSync))); err != nil {
		r.fail(s.at("storage"), "%v", err)
	}
	r.seen["copies"], r.seen["storage"] = s.at("copies").Line, s.at("storage").Line
	if s.settings(c); !s.has("regions") && (s.has("seeds") || s.has("zookeeper")) {
		c.PeerProxies = s.peerProxies(c)
		return c
	}
	// A node may name any region, so all of them are read before the first node.
	var sections []section
	for i, entry := range s.list("regions") {
		if r.err != nil {
			break
		}
		sections = append(sections, r.section(entry, "a region", "name", "id", "nodes"))
		c.Regions = append(c.Regions, sections[i].region(i+1))
	}
	for i, region := range sections {
		c.Regions[i].Nodes = region.nodes(c, c.Regions[i])
	}
	c.PeerProxies = s.peerProxies(c)
	return c
}

// checkVersion comes before all else, as a later format would otherwise fail on its first new key.
func (r *reader) checkVersion(root *yaml.Node) {
	for pair := range slices.Chunk(root.Content, 2) {
		if root.Kind == yaml.MappingNode && pair[0].Value == "version" && pair[1].Value != fmt.Sprint(fileVersion) {
			r.fail(pair[1], "the file has version %.64q and this release reads %d; run the release it was written for", pair[1].Value, fileVersion)
		}
	}
}

const (
	ownID         = "give each its own with the key id"
	regionSubject = "the region name "
	nodeSubject   = "the node name "
)

func (s section) region(position int) Region {
	region := Region{Name: s.name("name", ""), ID: partition.ID(s.number("id", position, int(partition.MaxID)))}
	if region.Name == partition.GlobalName {
		s.fail(s.at("name"), "%q names the partition that all regions share; call the region something else", region.Name)
	}
	s.unique(s.at("name"), regionSubject+region.Name, "rename one of the regions")
	s.unique(s.at("id"), fmt.Sprint("the region id ", region.ID), ownID)
	return region
}

func (s section) nodes(c *Cluster, region Region) []Node {
	var nodes []Node
	for i, entry := range s.list("nodes") {
		if s.err != nil {
			return nil
		}
		node := s.section(entry, "a node", "name", "id", "address", "listen", "address_from", "datacenter", "dir", "capacity", "metadata_budget", "roles")
		nodes = append(nodes, node.node(c, region.ID, i+1))
	}
	if !slices.ContainsFunc(nodes, func(n Node) bool { return n.Metadata }) {
		s.fail(s.start, "no node of %s holds metadata; give at least one the role %s", region.Name, roleMetadata)
	}
	if !slices.ContainsFunc(nodes, func(n Node) bool { return n.Blocks }) {
		s.fail(s.start, "no node of %s holds blocks; give at least one the role %s", region.Name, roleBlocks)
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.ID, b.ID) })
	return nodes
}

func (s section) node(c *Cluster, region partition.ID, position int) Node {
	n := Node{Name: s.name("name", ""), Region: region}
	s.unique(s.at("name"), nodeSubject+n.Name, "rename one of the nodes")
	n.ID = NodeID(s.number("id", int(DefaultNodeID(region, position)), math.MaxInt32))
	s.unique(s.at("id"), fmt.Sprint("the node id ", n.ID), ownID)

	var host string
	host, n.Address = s.address("address")
	s.unique(s.at("address"), "the address "+strings.ToLower(n.Address), "give each node its own host or port")
	if s.has("listen") {
		_, n.Listen = s.endpoint("listen")
	}
	if s.has("address_from") {
		n.AddressFrom = s.addressFrom(c)
	}

	n.Datacenter = s.name("datacenter", n.Name)
	n.Dir = s.path("dir", filepath.Join("data", n.Name))
	n.Capacity = s.size("capacity", minCapacity)
	n.MetadataBudget = s.size("metadata_budget", MinMetadataBudget)
	if isLoopback(host) {
		host = "localhost"
	}
	s.unique(s.at("dir"), fmt.Sprintf("the directory %s of %s", n.Dir, host), "give each node on a host its own")
	n.Metadata, n.Blocks = s.roles()
	return n
}

func (s section) addressFrom(c *Cluster) map[partition.ID]string {
	var names []string
	for _, region := range c.Regions {
		names = append(names, region.Name)
	}
	from := s.section(s.at("address_from"), "address_from", names...)
	addresses := map[partition.ID]string{}
	for _, region := range c.Regions {
		if from.has(region.Name) {
			_, addresses[region.ID] = from.address(region.Name)
		}
	}
	return addresses
}

func (s section) roles() (metadata, blocks bool) {
	if !s.has("roles") {
		return true, true
	}
	roles := []*yaml.Node{s.at("roles")}
	if roles[0].Kind != yaml.ScalarNode {
		roles = s.list("roles")
	}
	for _, role := range roles {
		switch name := resolved(role).Value; strings.ToLower(name) {
		case roleMetadata:
			metadata = true
		case roleBlocks:
			blocks = true
		default:
			s.fail(role, "%.64q is not a role; write [%s], [%s] or [%[2]s, %[3]s]", name, roleMetadata, roleBlocks)
		}
	}
	return metadata, blocks
}
