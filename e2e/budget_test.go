package e2e

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestMetadataStopsGrowingAtItsBudget(t *testing.T) {
	t.Parallel()
	const budget, value = 4 << 20, 60_000
	// Not the leader, so the others must have heard of it.
	s, names := planSite(t, "", map[string]string{"west-b": ", metadata_budget: 4MiB"}), []string{"west-a", "west-b", "east-a"}
	s.list(names...)
	s.start(names...)
	testcluster.AwaitHealthy(t, s.file)
	root, _ := s.mount("east")
	for _, region := range []string{"west", "east"} {
		must(t, os.Mkdir(root+"/"+region, 0o755))
		testcluster.MustRun(t, "place", root+"/"+region, region)
	}
	must(t, os.Mkdir(root+"/global", 0o755))
	add := func(dir string, i int) error {
		path := fmt.Sprint(root, "/", dir, "/", i)
		file, err := os.Create(path)
		if err != nil {
			return err
		}
		return errors.Join(syscall.Setxattr(path, "user.big", make([]byte, value), 0), file.Sync(), file.Close())
	}

	const nearlyAll = budget / value * 9 / 10
	for i := range nearlyAll {
		must(t, add("west", i))
	}
	if report := s.status(); !slices.ContainsFunc(report.Warnings, func(w string) bool { return strings.HasPrefix(w, "west has nearly used up its budget") }) {
		t.Errorf("the warnings are %q", report.Warnings)
	}
	for dir, from := range map[string]int{"west": nearlyAll, "global": 0} {
		fillUp(t, 100*budget/value, func(i int) error { return add(dir, from+i) })
		s.awaitProblem(dir + " has used up its budget")
	}
	for i := range 2 * budget / value {
		must(t, add("east", i))
	}
	testcluster.Eventually(t, func() error {
		must(t, os.WriteFile(root+"/east/moving", nil, 0o644))
		if err := os.Rename(root+"/east/moving", root+"/west/moving"); !errors.Is(err, syscall.ENOSPC) {
			return fmt.Errorf("a move into the full region gave %w", err)
		}
		return nil
	})

	testcluster.Shell(t, root, "rm west/* global/*")
	testcluster.AwaitHealthy(t, s.file)
	must(t, errors.Join(add("west", 0), add("global", 0)))
}
