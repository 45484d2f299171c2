package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// output runs a program in dir, and returns what it printed.
func output(ctx context.Context, dir, program string, args ...string) (string, error) {
	var complaints strings.Builder
	command := exec.CommandContext(ctx, program, args...)
	command.Dir, command.Stderr = dir, &complaints
	// With no cgo the binaries are static, and the C locale keeps apt's words as they are parsed.
	command.Env = append(command.Environ(), "CGO_ENABLED=0", "LC_ALL=C")
	printed, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", command, err, complaints.String())
	}
	return strings.TrimSpace(string(printed)), nil
}

// quote makes shell words of the arguments.
func quote(args ...string) string {
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = "'" + strings.ReplaceAll(arg, "'", `'\''`) + "'"
	}
	return strings.Join(words, " ")
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
