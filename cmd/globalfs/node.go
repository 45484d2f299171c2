package main

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"globalfs/internal/admin/metrics"
	"globalfs/internal/cluster/config"
	"globalfs/internal/node"
	"globalfs/internal/wire/nodewire"
)

func nodeCommand() *cobra.Command {
	var file, name string
	var flags serverFlags
	command := &cobra.Command{
		Use:   "node --config FILE --name NAME",
		Short: "Run one node",
		Long: `Runs one node of a cluster in the foreground, until SIGINT or SIGTERM. It prints "ready"
once it has recovered its disk and takes calls, whether or not the other nodes are up.`,
		Example: "  globalfs node --config cluster.yaml --name us-west-a",
		Args:    arguments(),
		RunE: run(func(command *cobra.Command, _ []string) error {
			cluster, weaknesses, err := config.LoadLayout(file)
			if err != nil {
				return err
			}
			self, err := cluster.NodeNamed(name)
			if err != nil {
				return err
			}
			ready := func(status func() *nodewire.Status) {
				flags.show(func() metrics.Source { return metrics.Node{Status: status()} })
				fmt.Fprintf(command.OutOrStdout(), "ready: %s listens on %s\n", self.Name, self.ListenAddress())
			}
			return flags.serve(command, func(ctx context.Context, log *slog.Logger) error {
				for _, weakness := range weaknesses {
					log.Warn("the layout gives up a guarantee", "why", weakness)
				}
				paceCollector(node.Memory(cluster, self) / 4 * 3) // the rest is for what the heap does not count
				return node.Run(ctx, node.Config{Cluster: cluster, Self: self, Log: log, Ready: ready})
			})
		}),
	}
	configFlag(command, &file)
	requiredFlag(command, &name, "name", "the node's `NAME` in the cluster file")
	completeFlag(command, "name", nodeNames)
	flags.add(command)
	return command
}
