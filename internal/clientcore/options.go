package clientcore

import (
	"log/slog"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

// Options describe a client.
type Options struct {
	// File is the cluster file. Its nodes are asked who the members are.
	File        *config.Cluster
	Credentials *pki.Credentials
	Region      config.Region // of that file
	// Strict makes every read pass a barrier. Causal leaves out the visibility wait. Neither means strong.
	Strict, Causal bool
	NoCache        bool
	NoDelegations  bool
	// NoCues makes the names of cues ordinary names. It is for those who parse paths: see Client.NoCues.
	NoCues bool
	// MemoryBytes bounds the caches and the dirty data together.
	MemoryBytes int64
	// CacheDir, if set, holds up to DiskBytes of blocks, the client's identity and its journal.
	CacheDir  string
	DiskBytes int64
	// SharedCacheDir, if set, holds as much again of public blocks, with the other clients that name it.
	SharedCacheDir string
	Cooperation    Cooperation
	Observer       Observer
	Log            *slog.Logger
}

// LoadOptions returns the default options of a client in the named region. A nil log discards.
// Without a file of credentials, those in the cluster file's directory of them are used.
func LoadOptions(clusterFile, credentialsFile, regionName string, log *slog.Logger) (Options, error) {
	cluster, err := config.Load(clusterFile)
	if err != nil {
		return Options{}, err
	}
	region, err := cluster.RegionNamed(regionName)
	if err != nil {
		return Options{}, err
	}
	if log == nil {
		log = slog.New(slog.DiscardHandler)
	}
	options := Options{File: cluster, Region: region, Log: log}
	if credentialsFile != "" {
		options.Credentials, err = pki.LoadFile(credentialsFile)
	} else {
		options.Credentials, err = pki.LoadClient(cluster.Credentials)
	}
	return options, err
}

// NoCues reports whether paths are to be taken as they are, with no cues in them.
func (c *Client) NoCues() bool { return c.options.NoCues }
