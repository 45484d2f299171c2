// Package client is the Go API of GlobalFS. It gives a program what a mount gives, without the kernel:
// the same guarantees, caches and write-back. It can also rearrange files without moving their bytes (see [Slice]),
// and change many files at once (see [Client.Transact]).
//
// Paths are slash-separated and start at the file system's root, with or without a leading slash.
// So do absolute symbolic links. Calls run as the process's user if the certificate covers it, else as nobody, and apply no umask.
// Errors are *fs.PathError or *os.LinkError around a syscall.Errno, so errors.Is works with the errors of io/fs.
// A call that the end of its context cuts short gives the context's error. If it is an update, it may still take effect.
package client

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"sync"

	"globalfs/internal/clientcore"
	"globalfs/metareplica/namespace"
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
	// ClusterFile is the path of the cluster file.
	ClusterFile string
	// CredentialsFile is what "globalfs cert issue" has made. By default it is admin.pem or else client.pem, where the cluster file says.
	CredentialsFile string
	// Region is the name of the region that this process is in.
	Region string
	// Consistency is Strong if it is empty.
	Consistency Consistency
	// MemoryCacheBytes bounds cached blocks, cached metadata and unwritten data together. 0 means the cluster file's size, or 512 MiB.
	MemoryCacheBytes int64
	// CacheDir, if set, is a local directory for cached blocks and the journal of .EventualConsistency. One client at a time can use it.
	CacheDir string
	// DiskCacheBytes bounds the blocks in CacheDir, and those in SharedCacheDir. 0 means the cluster file's size, or 4 GiB.
	DiskCacheBytes int64
	// SharedCacheDir, if set, is a local directory for the blocks of public directories, which clients and mounts of any cluster may share.
	SharedCacheDir string
	// NoCache makes every read reach a server.
	NoCache bool
	// NoDelegations makes every update wait for a server.
	NoDelegations bool
	// NoCues makes names such as .Hotspot ordinary names.
	NoCues bool
	// Cooperation is about sharing cached blocks with other clients.
	Cooperation Cooperation
	// Log gets outages, slow commits and lost updates. If it is nil they are discarded.
	Log *slog.Logger
}

// ErrUnmerged from Close means that updates made under .EventualConsistency are only in the journal in Options.CacheDir.
// The next client to use that directory merges them.
var ErrUnmerged = clientcore.ErrUnmerged

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	core   *clientcore.Client
	caller *namespace.Caller
	close  func() error
}

// Connect returns a client, which must be closed. It waits for the client's own region while ctx lasts, and for no other.
// The client outlives ctx.
func Connect(ctx context.Context, o Options) (*Client, error) {
	options, err := clientcore.LoadOptions(o.ClusterFile, o.CredentialsFile, o.Region, o.Log)
	if err != nil {
		return nil, err
	}
	if _, err := ParseConsistency(string(o.Consistency)); err != nil && o.Consistency != "" {
		return nil, err
	}
	if o.MemoryCacheBytes < 0 || o.DiskCacheBytes < 0 || o.Cooperation.UploadBytesPerSecond < 0 {
		return nil, fmt.Errorf("a size or a rate in the options is negative: %w", fs.ErrInvalid)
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
	options.CacheDir, options.DiskBytes, options.SharedCacheDir = o.CacheDir, o.DiskCacheBytes, o.SharedCacheDir
	options.NoCues, options.Cooperation = o.NoCues, clientcore.Cooperation(o.Cooperation)
	core, err := clientcore.Open(ctx, options)
	if err != nil {
		return nil, err
	}
	return &Client{core, core.Confine(caller), sync.OnceValue(func() error { return errors.Join(core.Close(), core.Unmerged()) })}, nil
}

// Stats are a client's counts since it connected.
type Stats struct {
	// BytesToServers and BytesFromServers are the bytes of blocks, counting every copy that was sent.
	BytesToServers, BytesFromServers uint64
	// BytesToPeers and BytesFromPeers are those of cooperative caching.
	BytesToPeers, BytesFromPeers uint64
	// MetadataReads are the reads that the cache could not answer, and Commands the updates that have committed.
	MetadataReads, Commands uint64
	// JournalUpdatesWaiting is how many updates made under .EventualConsistency are not merged yet.
	JournalUpdatesWaiting uint64
}

// Stats returns the client's counts. What has been written counts once it is sent, at the latest by Sync.
func (c *Client) Stats() Stats {
	s := c.core.Stats()
	return Stats{
		BytesToServers: s.BytesToServers, BytesFromServers: s.BytesFromServers, BytesToPeers: s.BytesToPeers, BytesFromPeers: s.BytesFromPeers,
		MetadataReads: s.MetadataReads, Commands: s.Commands, JournalUpdatesWaiting: uint64(s.Waiting),
	}
}

// Close commits all that has been written, and returns an error if any update was ever lost.
// A program that ends without it may lose what it has not synced. See also ErrUnmerged.
//
// Later calls that need the cluster fail with syscall.ENOTCONN. Stats still works, and Close returns the same again.
func (c *Client) Close() error { return c.close() }
