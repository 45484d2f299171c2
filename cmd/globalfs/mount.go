package main

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"globalfs/client"
	"globalfs/fuseclient"
	"globalfs/fuseclient/fusedev"
	"globalfs/internal/admin/metrics"
	"globalfs/internal/admin/systemd"
	"globalfs/internal/base/inert"
	"globalfs/internal/clientcore"
	"globalfs/internal/cluster/config"
)

// mountCommand needs the whole call, to repeat it in the background.
func mountCommand(call []string) *cobra.Command {
	var background bool
	var logFile string
	var o fuseclient.Options
	var flags serverFlags
	command := &cobra.Command{
		Use:   "mount --config FILE --region REGION MOUNTPOINT",
		Short: "Mount the file system",
		Long: `Mounts the file system and serves it in the foreground. It waits until its region has a
leader, then prints "ready". On SIGINT, SIGTERM or an unmount, it stores what is still
unwritten and exits: with 1 if any of that was lost.

Mounted by root, it lets other users in under the file modes. Other users need fusermount3.`,
		Example: "  globalfs mount --config cluster.yaml --region eu-west /mnt/global",
		Args:    arguments("MOUNTPOINT"),
		RunE: run(func(command *cobra.Command, args []string) error {
			o.Mountpoint = args[0]
			cluster, err := config.Load(o.ClusterFile)
			if err == nil {
				err = checkMount(o, cluster)
			}
			if err != nil {
				return err
			}
			if background && !inBackground() {
				return startInBackground(command.Context(), call, cmp.Or(logFile, defaultLogFile()))
			}
			return flags.serve(command, func(ctx context.Context, log *slog.Logger) error {
				o.Log = log
				paceCollector(clientcore.MemoryBytes(o.MemoryCacheBytes, cluster))
				server, err := fuseclient.Mount(ctx, o)
				if err != nil {
					if ctx.Err() != nil {
						return nil
					}
					return err
				}
				flags.show(func() metrics.Source { return metrics.Mount(server.Stats()) })
				fmt.Fprintf(command.OutOrStdout(), "ready: mounted in %s at %s\n", o.Region, inert.Name(o.Mountpoint))
				if err := systemd.NotifyReady(); err != nil {
					log.Warn("services that wait for the mount will not start", "error", err)
				}
				return server.Serve(ctx)
			})
		}),
	}
	configFlag(command, &o.ClusterFile)
	requiredFlag(command, &o.Region, "region", "the `REGION` that this machine is in")
	completeFlag(command, "region", regionNames)
	command.Flags().StringVar(&o.CredentialsFile, "credentials", "", "use the key and certificate in this `FILE` (default admin.pem or else client.pem, where the cluster file says)")
	consistencyFlag(command, &o.Consistency)
	command.Flags().StringVar(&o.CacheDir, "cache-dir", "", "also cache blocks in this `DIR`, and keep the journal of .EventualConsistency there")
	parsedFlag(command, &o.MemoryCacheBytes, "memory-cache", "the `SIZE` of the caches and unwritten data in memory (default the cluster file's, or 512MiB)", config.ParseSize)
	parsedFlag(command, &o.DiskCacheBytes, "disk-cache", "the `SIZE` of the block cache in --cache-dir (default the cluster file's, or 4GiB)", config.ParseSize)
	command.Flags().StringVar(&o.Subdir, "subdir", "", "mount this `DIR` of the file system instead of its root")
	command.Flags().StringVar(&o.Source, "source", "", "the `NAME` that the mount table shows")
	command.Flags().BoolVar(&o.Limits.ReadOnly, "read-only", false, "allow no updates")
	command.Flags().BoolVar(&o.Limits.NoSuid, "nosuid", false, "ignore set-user-ID and set-group-ID bits")
	command.Flags().BoolVar(&o.Limits.NoDev, "nodev", false, "allow no devices to be opened")
	command.Flags().BoolVar(&o.Limits.NoExec, "noexec", false, "allow no programs to be run")
	command.Flags().BoolVar(&o.Limits.NoSymfollow, "nosymfollow", false, "follow no symbolic links")
	command.Flags().BoolVar(&o.Limits.Sync, "sync", false, "make every write and every other update durable before it returns")
	command.Flags().BoolVar(&o.Limits.DirSync, "dirsync", false, "make every update of a directory durable before it returns")
	command.Flags().BoolVar(&o.Limits.AllowOther, "allow-other", false, "let other users in, as root's mount always does; it needs user_allow_other in /etc/fuse.conf")
	command.Flags().BoolVar(&background, "background", false, "return once it is mounted, and serve in the background")
	command.Flags().StringVar(&logFile, "log-file", "", "with --background, log to this `FILE` (default /var/log/globalfs/mount.log for root)")
	command.Flags().BoolVar(&o.NoCache, "no-cache", false, "cache nothing, so that every read reaches the servers")
	command.Flags().BoolVar(&o.NoDelegations, "no-delegations", false, "write nothing back, so that every update waits for the servers")
	command.Flags().BoolVar(&o.NoCues, "no-cues", false, "take names such as .Hotspot as ordinary names, and not as cues")
	command.Flags().BoolVar(&o.NoSyncfs, "no-syncfs", false, "keep sync and syncfs from waiting for this mount, which then takes no loop device")
	command.Flags().StringVar(&o.SharedCacheDir, "shared-cache", "", "also cache the blocks of public directories in this `DIR`, which mounts of any cluster may share")
	cooperationFlags(command, &o.Cooperation)
	flags.add(command)
	return command
}

func cooperationFlags(command *cobra.Command, o *client.Cooperation) {
	command.Flags().BoolVar(&o.Always, "cooperate", false, "exchange blocks with other mounts for all reads, and not only under .Hotspot")
	command.Flags().BoolVar(&o.NoServe, "no-serve", false, "serve no blocks to other mounts, and open no port")
	parsedFlag(command, &o.Datacenter, "datacenter", "the `NAME` of this machine's datacenter, whose mounts are asked first", func(text string) (string, error) {
		return text, clientcore.Cooperation{Datacenter: text}.Check()
	})
	parsedFlag(command, &o.Listen, "peer-listen", "serve other mounts at this `ADDRESS`, IP:PORT or :PORT (default any port of the IP that leads to the nodes)", func(text string) (string, error) {
		return text, clientcore.Cooperation{Listen: text}.Check()
	})
	parsedFlag(command, &o.UploadBytesPerSecond, "upload-limit", "serve other mounts at most this `SIZE` a second (default no limit)", config.ParseSize)
}

// checkMount finds mistakes before the wait for a leader, which may be long.
func checkMount(o fuseclient.Options, cluster *config.Cluster) error {
	if _, err := cluster.RegionNamed(o.Region); err != nil {
		return err
	}
	if err := fusedev.Check(); err != nil {
		return err
	}
	return fusedev.CheckMountpoint(o.Mountpoint)
}
