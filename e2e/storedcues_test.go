package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func expectPlacement(t *testing.T, path string, want client.Placement) {
	t.Helper()
	if got := placementOf(t, path); !reflect.DeepEqual(got, want) {
		t.Errorf("%s is at %+v; want %+v", path, got, want)
	}
}

func TestAMountStoresCuesAndPassesThemOn(t *testing.T) {
	c := testcluster.Shared(t, "--wan=false")
	dir := c.NewDir(global)
	must(t, os.Mkdir(c.Path(west, dir, ".site=EU-West/.KeepTogether/.RepLevel=2/mail"), 0o755))
	must(t, os.Mkdir(c.Path(east, dir, "mail/new"), 0o755))
	for name, copies := range map[string]int{"usual": 2, ".RepLevel=1/single": 1} {
		writeSynced(t, c.Path(east, dir, "mail/new", name), content(name, manyBlocks))
		path := c.Path(europe, dir, "mail/new", filepath.Base(name))
		must(t, holds(path, content(name, manyBlocks)))
		expectPlacement(t, path, client.Placement{Partition: europe, Regions: []string{europe}, Copies: copies, Site: europe, KeepTogether: true, RepLevel: copies})
	}
	if text := testcluster.MustRun(t, "info", c.Path(west, dir, "mail")); !strings.HasSuffix(text, "\ncues       .Site=eu-west .KeepTogether .RepLevel=2\n") {
		t.Errorf("info says %q", text)
	}

	must(t, os.Mkdir(c.Path(west, dir, ".Site=us-east/.RepSites=2/wide"), 0o755))
	for name, want := range map[string]client.Placement{
		"wide/f":             {Partition: global, Regions: []string{east, west}, Copies: 3, Site: east, RepSites: 2},
		"wide/.RepSites=1/g": {Partition: east, Regions: []string{east}, Copies: 3, Site: east, RepSites: 1},
		".Site=local/h":      {Partition: europe, Regions: []string{europe}, Copies: 3, Site: "local"},
		"plain":              {Partition: global, Regions: regions, Copies: 3},
	} {
		writeSynced(t, c.Path(europe, dir, name), []byte(name))
		must(t, holds(c.Path(west, dir, name), []byte(name)))
		expectPlacement(t, c.Path(west, dir, name), want)
	}

	// A cue changes nothing on what exists, and a rename keeps what it has.
	writeSynced(t, c.Path(west, dir, ".Site=us-west/.RepLevel=1/plain"), []byte("again"))
	expectPlacement(t, c.Path(west, dir, "plain"), client.Placement{Partition: global, Regions: regions, Copies: 3})
	must(t, os.Rename(c.Path(west, dir, "mail/new/single"), c.Path(west, dir, "wide/single")))
	must(t, holds(c.Path(east, dir, "wide/single"), content(".RepLevel=1/single", manyBlocks)))
	expectPlacement(t, c.Path(west, dir, "wide/single"), client.Placement{Partition: europe, Regions: []string{europe}, Copies: 1, Site: europe, KeepTogether: true, RepLevel: 1})
}

func TestARandomSiteSpreadsNewEntries(t *testing.T) {
	c := testcluster.Shared(t, "--wan=false")
	dir, files := c.NewDir(global), connectTo(t, c.Dir.ClusterFile(), west)
	met := map[string]int{}
	for i := range 24 {
		name := fmt.Sprint(dir, "/.Site=random/", i)
		must(t, os.Mkdir(c.Path(west, name), 0o755))
		got, err := files.Placement(t.Context(), name)
		if met[got.Partition]++; err != nil || got.Site != "random" {
			t.Fatalf("%s is at %+v: %v", name, got, err)
		}
	}
	if met[west] == 0 || met[east] == 0 || met[europe] == 0 || met[global] > 0 {
		t.Errorf("the entries are in %v", met)
	}
}

func TestAMountLogsWhyCuesCannotBeMet(t *testing.T) {
	c := testcluster.Shared(t, "--wan=false")
	local, shared, mount := c.NewDir(east), c.NewDir(global), c.Mount(west)
	must(t, os.Mkdir(filepath.Join(mount.Dir, shared, ".KeepTogether/kept"), 0o755))
	// .SyncLevel fails only the write, and the other cues would mean nothing to the file that it leaves.
	for path, reason := range map[string]string{
		local + "/.Site=eu-west/f":         "can't name another",
		local + "/.RepSites=2/f":           "needs global metadata",
		local + "/.SyncLevel=4/g":          ".SyncLevel=4 can't be met",
		shared + "/kept/.Site=us-west/new": "has .KeepTogether",
	} {
		if err := os.WriteFile(filepath.Join(mount.Dir, path), []byte("x"), 0o644); !errors.Is(err, syscall.EINVAL) {
			t.Errorf("%s gave %v; want EINVAL", path, err)
		}
		awaitLogged(t, mount, reason)
	}
	if err := os.Mkdir(filepath.Join(mount.Dir, shared, ".KeepTogether/kept/sub"), 0o755); err != nil {
		t.Fatal(err)
	}
	expectError(t, testcluster.Run(t, "place", filepath.Join(mount.Dir, shared, "kept/sub"), east), 1, ".KeepTogether", "globalfs info")
	expectError(t, testcluster.Run(t, "place", "--children", filepath.Join(mount.Dir, shared, "kept"), east), 1, ".KeepTogether", "without that cue")
}

func TestOnlyRootGivesAnInodeExactCues(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	_, credentials := issue(t, c.Dir.ClusterFile(), "--users", "1000")
	dir := c.Path(west, c.NewDir(west))
	testcluster.Shell(t, dir, "chmod 777 .; sync .")
	raw := connectRaw(t, c, credentials, west)
	create := func(uid int32, exact bool) *metawire.Reply {
		op := raw.create(metawire.Ino(inodeOf(t, dir)), "f")
		op.Create.Cues, op.Create.ExactCues = &metawire.Cues{Home: 9, Copies: 1, Displaced: true}, exact
		return raw.run(metawire.Caller{UID: uid}, op)
	}
	for _, claimed := range []int32{0, 1000} {
		if reply := create(claimed, true); reply.Errno != int32(syscall.EPERM) {
			t.Errorf("as %d: %v", claimed, reply)
		}
	}
	if reply := create(1000, false); reply.Inode == nil || !namespace.CuesOf(reply.Inode).Equals(&metawire.Cues{Copies: 1}) {
		t.Errorf("the partition took the client's word: %v", reply)
	}
}
