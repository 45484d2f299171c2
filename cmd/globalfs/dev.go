package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"globalfs/client"
	"globalfs/internal/cluster/config"
	"globalfs/internal/dev"
	"globalfs/internal/dev/wan"
)

func devCommand() *cobra.Command {
	var o dev.Options
	var consistency client.Consistency
	command := &cobra.Command{
		Use:   "dev DIR",
		Short: "Run a whole cluster on this machine",
		Long: `Runs a cluster in DIR: real node processes on free loopback ports, an emulated WAN between
the regions, and one mount for each region at DIR/mnt/REGION. In any mount, the directory
named after a region is in that region's partition, and all else is global.

Run it again on the same DIR, even after a crash, and it comes back with its data.
The first run fixes --regions, --nodes and --storage. Ctrl-C stops it.`,
		Example: `  globalfs dev /tmp/demo
  globalfs dev /tmp/small --regions 1
  globalfs dev /tmp/slow --bandwidth 6Mbit --mount-flag=--no-cache`,
		Args: arguments("DIR"),
		RunE: run(func(command *cobra.Command, args []string) error {
			o.Dir, o.MountFlags = args[0], append([]string{"--consistency", string(consistency)}, o.MountFlags...)
			return runDev(command, o)
		}),
	}
	parsedFlag(command, &o.Regions, "regions", fmt.Sprintf("run `N` regions, from 1 to %d (default %d)", dev.MaxRegions, dev.DefaultRegions), countUpTo(dev.MaxRegions))
	parsedFlag(command, &o.Nodes, "nodes", fmt.Sprintf("run `N` nodes in each region, from 1 to %d (default %d)", dev.MaxNodes, dev.DefaultNodes), countUpTo(dev.MaxNodes))
	parsedFlag(command, &o.Storage, "storage", "the storage `MODE`: sync, or async or memory, which give up durability (default sync)", config.ParseStorage)
	parsedFlag(command, &o.Bandwidth, "bandwidth", "cap each region's WAN link, in and out, at this `RATE`, such as 6Mbit", wan.ParseBandwidth)
	completeFlag(command, "storage", oneOf(string(config.StorageSync), string(config.StorageAsync), string(config.StorageMemory)))
	consistencyFlag(command, &consistency)
	command.Flags().BoolVar(&o.Delay, "wan", true, "delay the traffic between regions")
	command.Flags().StringArrayVar(&o.MountFlags, "mount-flag", nil, "pass this `FLAG` to every mount; may be repeated")
	command.Flags().BoolVar(&o.Pprof, "pprof", false, "serve Go profiles from every node and mount, and log their addresses")
	return command
}

func runDev(command *cobra.Command, o dev.Options) error {
	stop, hurry := stopSignals(command.Context())
	go stopWithGoRun(stop)
	if o.Console = logTo(slog.LevelWarn); o.Pprof {
		o.Console = logTo(slog.LevelInfo)
	}
	cluster, err := dev.Start(stop, o)
	if err != nil {
		if stop.Err() != nil {
			return nil
		}
		return err
	}
	describeDev(command.OutOrStdout(), cluster)
	<-stop.Done()
	return cluster.Stop(hurry)
}

// stopWithGoRun makes up for "go run", which dies of SIGTERM without passing it on.
func stopWithGoRun(ctx context.Context) {
	parent := os.Getppid()
	if name, _ := os.ReadFile(fmt.Sprintf("/proc/%d/comm", parent)); string(name) != "go\n" {
		return
	}
	for os.Getppid() == parent {
		select {
		case <-time.After(200 * time.Millisecond):
		case <-ctx.Done():
			return
		}
	}
	_ = syscall.Kill(os.Getpid(), syscall.SIGTERM)
}

func describeDev(w io.Writer, cluster *dev.Cluster) {
	var text strings.Builder
	fmt.Fprintln(&text, "ready: the file system is mounted for each region; Ctrl-C stops it")
	for _, region := range cluster.Config.Regions {
		fmt.Fprintf(&text, "  %-13s %s\n", region.Name, cluster.Dir.Mountpoint(region.Name))
	}
	fmt.Fprintf(&text, "  %-13s %s\n", "cluster file", cluster.Dir.ClusterFile())
	fmt.Fprintf(&text, "  %-13s %s\n", "logs", cluster.Dir.Join("log"))
	fmt.Fprint(w, text.String())
}
