//go:build long

package e2e

import (
	"os"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestEveryNodeIsReplacedUnderARunningMount(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a", "west-b", "west-c")
	root, _ := s.mount("west")
	must(t, os.Mkdir(root+"/local", 0o755))
	testcluster.MustRun(t, "place", root+"/local", "west")
	writeSynced(t, root+"/old", content("old", manyBlocks))
	stop := keepWriting(t, root+"/local")

	s.list("west-d", "west-e", "west-f", "west-a", "west-b", "west-c")
	expectError(t, s.members("add", "west-d"), 1, "west-d does not answer", "start it")
	expectError(t, s.members("remove", "west-a", "west-b", "west-c"), 1, "refused", "without a node")
	s.start("west-d", "west-e", "west-f")
	s.change("add", "west-d")
	s.change("remove", "west-a")
	if code := s.nodes["west-a"].Wait(); code != 0 {
		t.Errorf("the node that was removed exited with %d", code)
	}
	expectError(t, testcluster.Run(t, "node", "--config", s.file, "--name", "west-a"), 1, "has been removed", "empty")
	s.change("replace", "west-b", "west-e")
	s.kill("west-c")
	expectError(t, s.members("remove", "west-d"), 1, "would have no quorum", "west-c")
	s.change("replace", "west-c", "west-f")
	check := stop()

	s.list("west-f", "west-e", "west-d")
	s.kill("west-d", "west-e", "west-f")
	s.start("west-d", "west-e", "west-f")
	testcluster.AwaitHealthy(t, s.file)
	cold, _ := s.mount("west")
	check(cold + "/local")
	must(t, holds(cold+"/old", content("old", manyBlocks)))
	testcluster.MustRun(t, "fsck", "--config", s.file)
}

func TestRegionsComeAndGo(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "west-a", "east-a", "north-a")
	west, _ := s.mount("west")
	for _, region := range []string{"west", "north"} {
		must(t, os.Mkdir(west+"/"+region, 0o755))
		testcluster.MustRun(t, "place", west+"/"+region, region)
	}
	writeSynced(t, west+"/old", content("old", manyBlocks))
	stop := keepWriting(t, west)

	s.list("south-a", "south-b", "south-c", "west-a", "east-a", "north-a")
	s.start("south-a", "south-b", "south-c")
	s.change("add-region", "south")
	south, _ := s.mount("south")
	must(t, os.Mkdir(south+"/south", 0o755))
	testcluster.MustRun(t, "place", south+"/south", "south")
	writeSynced(t, south+"/south/new", content("new", 5000))
	must(t, holds(west+"/south/new", content("new", 5000)))

	expectError(t, s.members("remove-region", "north", "--lost"), 1, "north-a answers", "leave --lost out")
	expectError(t, s.members("remove-region", "north"), 1, "1 files or directories are placed in north", "globalfs place")
	s.kill("north-a")
	expectError(t, s.members("remove-region", "north"), 1, "are placed in north", "--lost")
	s.change("remove-region", "north", "--lost")
	if _, err := os.Stat(west + "/north"); !os.IsNotExist(err) {
		t.Errorf("the lost region's directory gives %v", err)
	}
	testcluster.AwaitHealthy(t, s.file)
	check := stop()

	// The new region has everything itself.
	s.kill("west-a", "east-a")
	check(south)
	must(t, holds(south+"/old", content("old", manyBlocks)))
	s.start("west-a", "east-a")
	testcluster.AwaitHealthy(t, s.file)
}
