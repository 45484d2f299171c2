package main

import (
	"github.com/spf13/cobra"

	"globalfs/internal/cluster/config"
)

// completeFlag has the shell offer some words for a flag's value.
func completeFlag(command *cobra.Command, name string, words cobra.CompletionFunc) {
	_ = command.RegisterFlagCompletionFunc(name, words) // fails only for a flag that is not there
}

func oneOf(words ...string) cobra.CompletionFunc {
	return cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)
}

// fromClusterFile offers words of the file that --config names. It asks no server.
func fromClusterFile(words func(*config.Cluster) []string) cobra.CompletionFunc {
	return func(command *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
		file, _ := command.Flags().GetString("config")
		cluster, err := config.Load(file)
		if err != nil {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return words(cluster), cobra.ShellCompDirectiveNoFileComp
	}
}

var (
	nodeNames   = fromClusterFile((*config.Cluster).NodeNames)
	regionNames = fromClusterFile(func(cluster *config.Cluster) (names []string) {
		for _, region := range cluster.Regions {
			names = append(names, region.Name)
		}
		return names
	})
)
