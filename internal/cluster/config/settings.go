package config

import (
	"regexp"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

const (
	// DefaultSlow is the time from which an operation is logged as slow, unless the file says otherwise.
	DefaultSlow = time.Second
	// MinMemoryCache is the least with which a client works.
	MinMemoryCache = 16 << 20
	minDiskCache   = 1 << 20
	// MinMetadataBudget leaves room for some thousands of files.
	MinMetadataBudget = 4 << 20
	// A node keeps 128 MiB of its disk for metadata and compaction.
	minCapacity = 256 << 20

	defaultZooKeeperPath  = "/globalfs"
	defaultSessionTimeout = 10 * time.Second
	maxServers            = 64
)

// ZooKeeper is where nodes say at which address they are.
type ZooKeeper struct {
	Servers        []string
	Path           string // has a child for each cluster
	SessionTimeout time.Duration
}

// Mounts are what mounts and programs use unless they are told otherwise. Zero leaves it to them.
type Mounts struct{ MemoryCache, DiskCache int64 }

// ListsNodes is false of a file that only says how to find them.
func (c *Cluster) ListsNodes() bool { return len(c.Regions) > 0 }

func (s section) settings(c *Cluster) {
	c.Slow = s.duration("slow", DefaultSlow, time.Millisecond, time.Hour)
	if s.has("mounts") {
		mounts := s.section(s.at("mounts"), "mounts", "memory_cache", "disk_cache")
		c.Mounts = Mounts{mounts.size("memory_cache", MinMemoryCache), mounts.size("disk_cache", minDiskCache)}
	}
	if s.has("seeds") {
		if c.Seeds = s.servers("seeds"); s.has("regions") {
			s.fail(s.at("seeds"), "the nodes under regions are the seeds of this file; remove one of the two keys")
		}
	}
	if s.has("zookeeper") {
		c.ZooKeeper = s.section(s.at("zookeeper"), "zookeeper", "servers", "path", "session_timeout").zooKeeper()
	}
}

var validZooKeeperPath = regexp.MustCompile(`^(/[\w-][\w.-]*){1,16}$`)

func (s section) zooKeeper() *ZooKeeper {
	z := &ZooKeeper{
		Servers: s.servers("servers"), Path: strings.TrimSuffix(s.text("path", defaultZooKeeperPath), "/"),
		SessionTimeout: s.duration("session_timeout", defaultSessionTimeout, 500*time.Millisecond, 10*time.Minute),
	}
	if !validZooKeeperPath.MatchString(z.Path) {
		s.fail(s.at("path"), "%.64q is not a path in ZooKeeper; use letters, digits and hyphens after each slash, as in %s", z.Path, defaultZooKeeperPath)
	}
	return z
}

// servers takes a list of addresses, or one value with commas between them, as ZooKeeper's own tools do.
func (s section) servers(key string) (addresses []string) {
	entries := []*yaml.Node{s.at(key)}
	if entries[0].Kind != yaml.ScalarNode {
		entries = s.list(key)
	}
	alone := func(n *yaml.Node) section {
		return section{reader: s.reader, what: s.what, start: n, values: map[string]*yaml.Node{key: n}}
	}
	for _, entry := range entries {
		for text := range strings.SplitSeq(alone(resolved(entry)).text(key, ""), ",") {
			_, address := alone(&yaml.Node{Kind: yaml.ScalarNode, Value: text, Line: entry.Line}).address(key)
			s.unique(entry, "the address "+strings.ToLower(address), "give each once")
			if addresses = append(addresses, address); len(addresses) > maxServers {
				s.fail(entry, "%s has over %d addresses; a few are enough", key, maxServers)
			}
			if s.err != nil {
				return nil
			}
		}
	}
	return addresses
}
