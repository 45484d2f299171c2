package config

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"go.yaml.in/yaml/v3"

	"globalfs/internal/base/smallfile"
	"globalfs/partition"
)

type savedCluster struct {
	Version     int             `yaml:"version"`
	Name        string          `yaml:"name"`
	Credentials string          `yaml:"credentials"`
	Copies      int             `yaml:"copies"`
	Storage     Storage         `yaml:"storage"`
	Slow        time.Duration   `yaml:"slow,omitempty"`
	Mounts      savedMounts     `yaml:"mounts,omitempty"`
	Seeds       []string        `yaml:"seeds,omitempty"`
	ZooKeeper   *savedZooKeeper `yaml:"zookeeper,omitempty"`
	Regions     []savedRegion   `yaml:"regions,omitempty"`
	PeerProxies []PeerProxy     `yaml:"peer_proxies,omitempty"`
}

type savedMounts struct {
	MemoryCache int64 `yaml:"memory_cache,omitempty"`
	DiskCache   int64 `yaml:"disk_cache,omitempty"`
}

type savedZooKeeper struct {
	Servers        []string      `yaml:"servers"`
	Path           string        `yaml:"path"`
	SessionTimeout time.Duration `yaml:"session_timeout"`
}

type savedRegion struct {
	Name  string       `yaml:"name"`
	ID    partition.ID `yaml:"id"`
	Nodes []savedNode  `yaml:"nodes"`
}

type savedNode struct {
	Name           string            `yaml:"name"`
	ID             NodeID            `yaml:"id"`
	Address        string            `yaml:"address"`
	Listen         string            `yaml:"listen,omitempty"`
	AddressFrom    map[string]string `yaml:"address_from,omitempty"`
	Datacenter     string            `yaml:"datacenter"`
	Dir            string            `yaml:"dir"`
	Capacity       int64             `yaml:"capacity,omitempty"`
	MetadataBudget int64             `yaml:"metadata_budget,omitempty"`
	Roles          []string          `yaml:"roles,flow"`
}

// Save writes the file that Load reads back as c. It spells out every id, so the file may be
// reordered, and writes paths below the file's directory as relative, so the directory may be moved.
func Save(path string, c *Cluster) error {
	base, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return err
	}
	saved := savedCluster{Version: fileVersion, Name: c.Name, Credentials: relativeTo(base, c.Credentials), Copies: c.Copies, Storage: c.Storage}
	saved.Slow, saved.Mounts, saved.Seeds, saved.ZooKeeper = c.Slow, savedMounts(c.Mounts), c.Seeds, (*savedZooKeeper)(c.ZooKeeper)
	saved.PeerProxies = c.PeerProxies
	for _, region := range c.Regions {
		entry := savedRegion{Name: region.Name, ID: region.ID}
		for _, node := range region.Nodes {
			entry.Nodes = append(entry.Nodes, c.savedNode(node, base))
		}
		saved.Regions = append(saved.Regions, entry)
	}
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := errors.Join(encoder.Encode(saved), encoder.Close()); err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return smallfile.Replace(path, text.Bytes(), 0o644)
}

func (c *Cluster) savedNode(n Node, base string) savedNode {
	saved := savedNode{
		Name: n.Name, ID: n.ID, Address: n.Address, Listen: n.Listen, AddressFrom: map[string]string{},
		Datacenter: n.Datacenter, Dir: relativeTo(base, n.Dir), Capacity: n.Capacity, MetadataBudget: n.MetadataBudget, Roles: n.Roles(),
	}
	for region, address := range n.AddressFrom {
		saved.AddressFrom[c.PartitionName(region)] = address
	}
	return saved
}

// Roles returns what n holds, in the file's words.
func (n Node) Roles() []string {
	var roles []string
	if n.Metadata {
		roles = append(roles, roleMetadata)
	}
	if n.Blocks {
		roles = append(roles, roleBlocks)
	}
	return roles
}

func relativeTo(base, path string) string {
	if relative, err := filepath.Rel(base, path); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return path
}
