package e2e

import (
	"os"
	"slices"
	"strings"
	"testing"

	"globalfs/internal/admin/status"
	"globalfs/internal/testing/testcluster"
)

func TestAllWorksWithANodeOfEachRegionKilled(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dirs := map[string]string{global: c.NewDir(global)}
	for _, region := range regions {
		dirs[region] = c.NewDir(region)
	}
	for _, dir := range dirs {
		writeSynced(t, c.Path(west, dir, "old"), content(dir, manyBlocks))
	}

	// The leaders are the nodes whose loss asks the most. The mounts get no time to find new ones.
	before := c.Status()
	for _, region := range before.Regions {
		victim := region.Leader
		if strings.HasPrefix(before.GlobalLeader, region.Name) {
			victim = before.GlobalLeader
		}
		c.Fault("kill", victim)
	}
	for i, region := range regions {
		reader := regions[(i+1)%len(regions)]
		for _, dir := range []string{dirs[region], dirs[global]} {
			writeSynced(t, c.Path(region, dir, region), content(region+dir, manyBlocks))
			must(t, holds(c.Path(reader, dir, region), content(region+dir, manyBlocks)))
			must(t, holds(c.Path(reader, dir, "old"), content(dir, manyBlocks)))
		}
	}
	must(t, os.Rename(c.Path(west, dirs[west], "old"), c.Path(west, dirs[east], "moved")))
	must(t, holds(c.Path(europe, dirs[east], "moved"), content(dirs[west], manyBlocks)))

	report := c.Status()
	for _, region := range report.Regions {
		down := slices.DeleteFunc(region.Nodes, func(n status.Node) bool { return n.Up })
		if report.Healthy || len(down) != 1 || region.Leader == "" || region.Leader == down[0].Name {
			t.Errorf("healthy is %v; %s has the leader %q, and %v down", report.Healthy, region.Name, region.Leader, down)
		}
	}
	c.Mend()
}

func TestACutOffRegionWorksOnAndCatchesUp(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	shared, own := c.NewDir(global), c.NewDir(europe)
	stored := func() (bytes int64) {
		for _, node := range c.Status().Regions[2].Nodes {
			bytes += node.BlockBytes
		}
		return bytes
	}
	// An fsync waits for two regions only, and a cut-off region can read just what had arrived.
	empty := stored()
	writeSynced(t, c.Path(west, shared, "before"), content("before", manyBlocks))
	c.AwaitStatus(func(r status.Report) bool { return r.Serving() && stored() >= empty+3*manyBlocks })
	_, err := os.Stat(c.Path(europe, shared, "before"))
	must(t, err)

	c.Fault("cut", europe)
	traffic := c.Traffic()[europe]
	must(t, holds(c.Path(europe, shared, "before"), content("before", manyBlocks)))
	writeSynced(t, c.Path(europe, own, "inside"), content("inside", manyBlocks))
	writeSynced(t, c.Path(west, shared, "outside"), content("outside", manyBlocks))
	must(t, holds(c.Path(east, shared, "outside"), content("outside", manyBlocks)))

	c.Fault("restart", europe+"-b")
	c.Fault("restart", "mount-"+europe)
	must(t, holds(c.Path(europe, shared, "before"), content("before", manyBlocks)))
	must(t, holds(c.Path(europe, own, "inside"), content("inside", manyBlocks)))
	writeSynced(t, c.Path(europe, own, "after-restart"), content("after-restart", 100))
	if report := c.Status(); report.Healthy {
		t.Error("a cluster with a region cut off is called healthy")
	}
	if now := c.Traffic()[europe]; now != traffic {
		t.Errorf("bytes crossed the cut: %+v, then %+v", traffic, now)
	}

	c.Fault("heal", europe)
	c.AwaitStatus(status.Report.Serving)
	testcluster.Eventually(t, func() error { return holds(c.Path(europe, shared, "outside"), content("outside", manyBlocks)) })
	testcluster.Eventually(t, func() error { return holds(c.Path(west, own, "inside"), content("inside", manyBlocks)) })
	writeSynced(t, c.Path(europe, shared, "healed"), content("healed", 100))
	must(t, holds(c.Path(west, shared, "healed"), content("healed", 100)))
}

func TestPausedAndKilledProcessesComeBack(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(east)
	leader := c.Status().Regions[1].Leader
	c.Fault("pause", leader)
	writeSynced(t, c.Path(east, dir, "file"), content("paused", 100))
	if report := c.Status(); !strings.Contains(strings.Join(report.Problems, "\n"), leader+" is down: no answer") {
		t.Errorf("with %s paused, the problems are %q", leader, report.Problems)
	}
	c.Fault("resume", leader)

	c.Fault("kill", "mount-"+east)
	if _, err := os.ReadDir(c.Path(east, dir)); err == nil {
		t.Error("a killed mount still answers")
	}
	expectError(t, testcluster.Run(t, "fault", "pause", "mount-"+east, "--dev", string(c.Dir)), 1, "is down", "fault restart")
	c.Fault("restart", "mount-"+east)
	must(t, holds(c.Path(east, dir, "file"), content("paused", 100)))
	c.AwaitStatus(status.Report.Serving)
}
