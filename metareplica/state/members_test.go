package state

import (
	"bytes"
	"syscall"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/rosterwire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// change proposes a roster whose regions, from 1 on, have these stages. There have been three.
func (f *fixture) change(version int32, discard bool, stages ...config.Stage) Outcome {
	roster := &rosterwire.Roster{Version: version, LastRegion: 3}
	for i, stage := range stages {
		roster.Regions = append(roster.Regions, &rosterwire.Region{ID: int16(i + 1), Stage: int8(stage)})
	}
	return f.apply(&metawire.Action{ChangeMembers: &rosterwire.Change{Roster: roster, Discard: discard}})
}

func placingChildren(dir ino, rule partition.Rule, regions ...int16) *metawire.Command {
	return asRoot(&metawire.Op{SetPolicy: &metawire.SetPolicy{Dir: dir, Policy: &metawire.Policy{Rule: int8(rule), Partitions: regions}}})
}

func TestOnlyTheNextRosterIsTaken(t *testing.T) {
	f := newFixture(t)
	for _, c := range []struct {
		version int32
		taken   bool
	}{{3, false}, {2, true}, {2, false}, {3, true}} {
		if outcome := f.change(c.version, false, config.Active, config.Active, config.Active); (outcome.Roster != nil) != c.taken {
			t.Errorf("version %d gave %v", c.version, outcome.Roster)
		}
	}
	if kept := restored(t, checkpointOf(t, f.Machine), 1).Roster(); kept.Version != 3 {
		t.Errorf("a checkpoint keeps %v", kept)
	}
}

func TestARegionLeavesWithItsNamesAndPolicies(t *testing.T) {
	f := newFixture(t)
	dir := f.create(namespace.Root, "dir", syscall.S_IFDIR)
	f.expect(metawire.Verdict_DONE, 1, placingChildren(dir, partition.InRegion, 3))
	f.create(dir, "file", syscall.S_IFREG)
	f.create(dir, "subdir", syscall.S_IFDIR)
	f.expect(metawire.Verdict_DONE, 1, placingChildren(dir, partition.ByHash, 2, 3))

	if outcome := f.change(2, false, config.Active, config.Active, config.Leaving); outcome.Roster != nil || outcome.Placed != 2 {
		t.Fatalf("without leave to discard, the outcome is %+v", outcome)
	}
	f.change(2, true, config.Active, config.Active, config.Leaving)
	if size := f.Global.Inode(dir).Size; size != 2 {
		t.Errorf("%d names are left while the change can still be called off", size)
	}
	if reply := f.run(1, placingChildren(dir, partition.InRegion, 3)); syscall.Errno(reply.Errno) != syscall.ENXIO {
		t.Errorf("a policy for the leaving region gave %v", reply)
	}
	f.change(3, true, config.Active, config.Active)
	left := f.Global.Inode(dir)
	if policy := namespace.PolicyOf(left); left.Size != 0 || left.Nlink != 2 || left.Extra.BoundariesBelow != 0 || len(policy.Partitions) != 1 {
		t.Errorf("the directory is %v", left)
	}
	f.checkRestores()
}

func TestANewRegionStartsFromTheGlobalPartitionAlone(t *testing.T) {
	f := newFixture(t)
	f.create(namespace.Root, "file", syscall.S_IFREG)
	if f.Seed(3) != nil {
		t.Error("a region that is not joining gets a seed")
	}
	f.change(2, false, config.Active, config.Active, config.Joining)
	if reply := f.run(1, placingChildren(namespace.Root, partition.InRegion, 3)); syscall.Errno(reply.Errno) != syscall.ENXIO {
		t.Errorf("a policy for the joining region gave %v", reply)
	}
	var seed bytes.Buffer
	if _, err := f.Seed(3).WriteTo(&seed); err != nil {
		t.Fatal(err)
	}
	seeded := restored(t, seed.Bytes(), 3)
	if _, found := seeded.Global.Entry(namespace.Root, "file"); !found || seeded.Local.Inodes() != 0 || seeded.Roster().Version != 2 {
		t.Errorf("the new region has %d global and %d local inodes", seeded.Global.Inodes(), seeded.Local.Inodes())
	}
}
