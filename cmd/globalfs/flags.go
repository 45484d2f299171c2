package main

import (
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"globalfs/client"
)

// parsedFlag adds a flag whose value is checked as it is read, so that a bad one is a wrong call.
func parsedFlag[T any](command *cobra.Command, target *T, name, usage string, parse func(string) (T, error)) {
	command.Flags().Func(name, usage, func(text string) (err error) {
		*target, err = parse(text)
		return err
	})
}

func requiredFlag(command *cobra.Command, target *string, name, usage string) {
	command.Flags().StringVar(target, name, "", usage+" (required)")
	_ = command.MarkFlagRequired(name) // fails only for a flag that is not there
}

func configFlag(command *cobra.Command, target *string) {
	requiredFlag(command, target, "config", "the cluster `FILE`")
}

func consistencyFlag(command *cobra.Command, target *client.Consistency) {
	*target = client.Strong
	parsedFlag(command, target, "consistency", "the consistency `MODE`: strong, causal or strict (default strong)", client.ParseConsistency)
	completeFlag(command, "consistency", oneOf(string(client.Strong), string(client.Causal), string(client.Strict)))
}

func countUpTo(limit int) func(string) (int, error) {
	return func(text string) (int, error) {
		count, err := strconv.Atoi(text)
		if err != nil || count < 1 || count > limit {
			return 0, fmt.Errorf("use a number from 1 to %d", limit)
		}
		return count, nil
	}
}
