// Package client is the Go API of GlobalFS. It gives a program what a mount gives, without the kernel:
// the same guarantees, caches and write-back. It can also rearrange files without moving their bytes: see [Slice].
//
// Paths are slash-separated and start at the file system's root, with or without a leading slash.
// So do absolute symbolic links. Calls run as the process's user if the certificate covers it, else as nobody, and apply no umask.
// Errors are *fs.PathError or *os.LinkError around a syscall.Errno, so errors.Is works with the errors of io/fs.
package client

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"globalfs/internal/clientcore"
	"globalfs/internal/metareplica/namespace"
)

// Consistency says what a client may see, and what others see when its updates return.
type Consistency string

// The consistency modes.
const (
	// Strong makes an update visible to every client in contact before it returns. It is the default.
	Strong Consistency = "strong"
	// Causal returns from an update as soon as it has committed. Others see it a little later.
	Causal Consistency = "causal"
	// Strict is linearizable. It caches no metadata, writes nothing back, and blocks when it can't be sure.
	Strict Consistency = "strict"
)

// ParseConsistency returns the mode with the given name.
func ParseConsistency(name string) (Consistency, error) {
	if mode := Consistency(name); mode == Strong || mode == Causal || mode == Strict {
		return mode, nil
	}
	return "", fmt.Errorf("there is no consistency mode %q; use strong, causal or strict", name)
}

// Cooperation says how a client fetches blocks from other clients and mounts, and serves them.
// With the zero value it does both for what it reads under the cue .Hotspot.
type Cooperation struct {
	// Always is for all reads.
	Always bool
	// NoServe fetches from others, and neither listens nor tells them what it has.
	NoServe bool
	// Datacenter is where this process is. Peers that give the same name are tried first.
	Datacenter string
	// Listen is IP:PORT or :PORT. By default it is any port of the address that leads to the region's nodes.
	Listen string
	// UploadBytesPerSecond limits what is served. 0 is no limit.
	UploadBytesPerSecond int64
}

// Options describe a client. ClusterFile and Region are required.
type Options struct {
	ClusterFile string
	// CredentialsFile is what "globalfs cert issue" has made. By default it is admin.pem or else client.pem, where the cluster file says.
	CredentialsFile string
	Region          string // that this process is in
	Consistency     Consistency
	// MemoryCacheBytes bounds cached blocks, cached metadata and unwritten data together. 0 means 512 MiB.
	MemoryCacheBytes int64
	// NoCache makes every read reach a server, and NoDelegations every update wait for one.
	NoCache, NoDelegations bool
	// NoCues makes names such as .Hotspot ordinary names.
	NoCues      bool
	Cooperation Cooperation
	Log         *slog.Logger // nil discards
}

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	core   *clientcore.Client
	caller *namespace.Caller
}

// Connect waits for the client's own region while ctx lasts, and for no other.
func Connect(ctx context.Context, o Options) (*Client, error) {
	options, err := clientcore.LoadOptions(o.ClusterFile, o.CredentialsFile, o.Region, o.Log)
	if err != nil {
		return nil, err
	}
	if _, err := ParseConsistency(string(o.Consistency)); err != nil && o.Consistency != "" {
		return nil, err
	}
	caller := &namespace.Caller{UID: int32(os.Geteuid()), Gid: int32(os.Getegid())}
	groups, err := os.Getgroups()
	if err != nil {
		return nil, err
	}
	for _, gid := range groups {
		caller.Groups = append(caller.Groups, int32(gid))
	}
	options.Strict, options.Causal = o.Consistency == Strict, o.Consistency == Causal
	options.MemoryBytes, options.NoCache, options.NoDelegations = o.MemoryCacheBytes, o.NoCache, o.NoDelegations
	options.NoCues, options.Cooperation = o.NoCues, clientcore.Cooperation(o.Cooperation)
	core, err := clientcore.Open(ctx, options)
	if err != nil {
		return nil, err
	}
	return &Client{core, core.Confine(caller)}, nil
}

// Stats are a client's counts since it connected.
type Stats struct {
	// BytesToServers and BytesFromServers are the bytes of blocks, counting every copy that was sent.
	BytesToServers, BytesFromServers uint64
	// BytesToPeers and BytesFromPeers are those of cooperative caching.
	BytesToPeers, BytesFromPeers uint64
	// MetadataReads are the reads that the cache could not answer, and Commands the updates that have committed.
	MetadataReads, Commands uint64
}

// Stats returns the client's counts. What has been written counts once it is sent, at the latest by Sync.
func (c *Client) Stats() Stats {
	s := c.core.Stats()
	return Stats{
		BytesToServers: s.BytesToServers, BytesFromServers: s.BytesFromServers, BytesToPeers: s.BytesToPeers, BytesFromPeers: s.BytesFromPeers,
		MetadataReads: s.MetadataReads, Commands: s.Commands,
	}
}

// Close commits all that has been written, and returns an error if any update was ever lost.
// A program that ends without it may lose what it has not synced.
func (c *Client) Close() error { return c.core.Close() }
