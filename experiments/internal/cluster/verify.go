package cluster

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"

	"globalfs/client"
	"globalfs/experiments/internal/ledger"
	"globalfs/experiments/internal/load"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/tree"
)

// Global names the global partition where a region's name could stand.
const Global = "global"

// Regions returns the regions' names.
func (c *Cluster) Regions() (names []string) {
	for _, region := range c.Config.Regions {
		names = append(names, region.Name)
	}
	return names
}

// NodesOf returns the names of a region's nodes.
func (c *Cluster) NodesOf(region string) (names []string) {
	for _, node := range c.Config.Nodes() {
		if c.Config.PartitionName(node.Region) == region {
			names = append(names, node.Name)
		}
	}
	return names
}

// MakeDir makes a durable directory in a partition, and returns its path from the root of the file system.
func (c *Cluster) MakeDir(partition, name string) (string, error) {
	region, dir := partition, path.Join(partition, name)
	if partition == Global {
		region, dir = Home, name
	}
	if err := os.Mkdir(c.Path(region, dir), 0o755); err != nil {
		return "", err
	}
	return dir, tree.Sync(c.Path(region, dir))
}

// OpenMount returns the present life of a region's mount.
func (c *Cluster) OpenMount(region string) (*ledger.Mount, error) {
	return ledger.OpenMount(c.Path(region), region)
}

// Run runs a command of globalfs on this cluster, and fails unless that succeeds.
func (c *Cluster) Run(ctx context.Context, command string) error {
	output, err := process.Run(ctx, c.binary, command, "--config", c.Dir.ClusterFile())
	if err != nil {
		return fmt.Errorf("%w\n%s", err, output)
	}
	return nil
}

// Verify checks a ledger's files from every region: through its mount, which may have stale caches, and through
// a new client, which has no cache that could hide a loss. Then fsck must pass.
func (c *Cluster) Verify(ctx context.Context, files *ledger.Ledger) (ledger.Found, error) {
	regions := c.Regions()
	found := make([]ledger.Found, len(regions))
	err := load.Each(len(regions), func(i int) error {
		mount, err := c.OpenMount(regions[i])
		if err != nil {
			return err
		}
		defer mount.Close()
		if _, err := files.Verify(mount); err != nil {
			return fmt.Errorf("through the mount of %s: %w", regions[i], err)
		}
		return c.WithClient(ctx, client.Options{Region: regions[i]}, func(fresh *client.Client) (err error) {
			if found[i], err = files.Verify(ledger.ThroughAPI(ctx, fresh)); err != nil {
				return fmt.Errorf("through a new client in %s: %w", regions[i], err)
			}
			return nil
		})
	})
	return found[0], errors.Join(err, c.Run(ctx, "fsck"))
}

var crashLine = regexp.MustCompile(`(?m)^(panic: |fatal error: |WARNING: DATA RACE|.*ended by itself).*`)

// Judge adds to a run's outcome whether a process has panicked, or has ended when nobody told it to.
// If the run has failed, the processes' logs replace the directory keepLogs.
func (c *Cluster) Judge(outcome error, keepLogs string) error {
	logs, err := filepath.Glob(c.Dir.LogFile("*"))
	for _, log := range logs {
		text, failure := os.ReadFile(log)
		if line := crashLine.Find(text); line != nil {
			failure = fmt.Errorf("%s: %s", filepath.Base(log), line)
		}
		err = errors.Join(err, failure)
	}
	if err = errors.Join(outcome, err); err == nil {
		return nil
	}
	return errors.Join(fmt.Errorf("%w\nthe logs are in %s", err, keepLogs), os.RemoveAll(keepLogs), os.CopyFS(keepLogs, os.DirFS(c.Dir.Join("log"))))
}
