package testcluster

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"globalfs/internal/admin/status"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/dev/wan"
	"globalfs/partition"
)

// Fault runs "globalfs fault", which must succeed: kill, restart, pause or resume a process, or cut or heal a region.
func (c *Cluster) Fault(action devdir.Action, target string) {
	c.t.Helper()
	MustRun(c.t, "fault", string(action), target, "--dev", string(c.Dir))
	c.faults = slices.DeleteFunc(c.faults, func(earlier devdir.Request) bool {
		return earlier.Target == target
	})
	if action.Cure() != "" {
		c.faults = append(c.faults, devdir.Request{Action: action, Target: target})
	}
}

// Mend undoes every fault, and waits until all nodes have caught up.
func (c *Cluster) Mend() {
	c.t.Helper()
	must(c.t, c.mend())
}

func (c *Cluster) mend() error {
	if len(c.faults) == 0 {
		return nil
	}
	// A mount is ready only when its region is, so all are mended at once.
	outcomes := make(chan error, len(c.faults))
	for _, fault := range c.faults {
		go func() { outcomes <- c.ask(devdir.Request{Action: fault.Action.Cure(), Target: fault.Target}, nil) }()
	}
	for range c.faults {
		if err := <-outcomes; err != nil {
			return err
		}
	}
	c.faults = nil
	return awaitStatus(c.Dir.ClusterFile(), status.Report.Serving)
}

func (c *Cluster) ask(request devdir.Request, result any) error {
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	return c.Dir.Ask(ctx, request, result)
}

// Traffic returns the bytes that have crossed each region's WAN link in this run.
func (c *Cluster) Traffic() (counts map[string]wan.Traffic) {
	c.t.Helper()
	must(c.t, c.ask(devdir.Request{Action: devdir.Count}, &counts))
	return counts
}

// Status returns what "globalfs status --json" says.
func (c *Cluster) Status() (report status.Report) {
	c.t.Helper()
	must(c.t, json.Unmarshal([]byte(MustRun(c.t, "status", "--json", "--config", c.Dir.ClusterFile())), &report))
	return report
}

// AwaitHealthy waits until the cluster is healthy.
func (c *Cluster) AwaitHealthy() {
	c.t.Helper()
	AwaitHealthy(c.t, c.Dir.ClusterFile())
}

// AwaitStatus waits until the cluster's status passes a check.
func (c *Cluster) AwaitStatus(wanted func(status.Report) bool) {
	c.t.Helper()
	must(c.t, awaitStatus(c.Dir.ClusterFile(), wanted))
}

// AwaitHealthy waits until the cluster of any file is healthy.
func AwaitHealthy(t testing.TB, clusterFile string) {
	t.Helper()
	must(t, awaitStatus(clusterFile, func(r status.Report) bool { return r.Healthy }))
}

func awaitStatus(clusterFile string, wanted func(status.Report) bool) error {
	cluster, err := config.Load(clusterFile)
	if err != nil {
		return err
	}
	credentials, err := pki.LoadClient(cluster.Credentials)
	if err != nil {
		return err
	}
	return poll(func() error {
		if report := status.Collect(context.Background(), cluster, credentials, partition.Global); !wanted(report) {
			return fmt.Errorf("the status is not as awaited; its problems are %q", report.Problems)
		}
		return nil
	})
}
