package e2e

import (
	"errors"
	"os"
	"testing"

	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// fragment writes a file in many synced pieces, and cuts another down to a sliver of its first block.
func fragment(t *testing.T, dir string) (want map[string][]byte) {
	t.Helper()
	const pieces, size = 64, 3000
	want = map[string][]byte{"log": content(dir+"log", pieces*size), "sliver": content(dir+"sliver", manyBlocks)}
	log, err := os.Create(dir + "/log")
	must(t, err)
	for i := range pieces {
		_, err := log.Write(want["log"][i*size:][:size])
		must(t, errors.Join(err, log.Sync()))
	}
	writeSynced(t, dir+"/sliver", want["sliver"])
	want["sliver"] = want["sliver"][:100]
	must(t, errors.Join(os.Truncate(dir+"/sliver", 100), log.Sync(), log.Close()))
	return want
}

func extentsOf(t *testing.T, raw *rawClient, path string) []*metawire.Extent {
	t.Helper()
	return raw.read(metawire.Want_EXTENTS, namespace.Ino(inodeOf(t, path))).Record.Extents
}

func TestCollectionCompactsFilesAndFreesSlivers(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	_, credentials := issue(t, c.Dir.ClusterFile(), "--root")
	name := c.NewDir(west)
	dir, raw, reader := c.Path(west, name), connectRaw(t, c, credentials, west), c.Mount(west)
	want := fragment(t, dir)
	before, err := os.Stat(reader.Dir + "/" + name + "/sliver") // which caches its extents, and not its block
	must(t, err)
	if log, sliver := extentsOf(t, raw, dir+"/log"), extentsOf(t, raw, dir+"/sliver"); len(log) != 64 || sliver[0].Tail < 100_000 {
		t.Fatalf("at first there are %d extents, and %v", len(log), sliver)
	}
	raw.leave() // or gc would wait for it
	testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())

	raw = connectRaw(t, c, credentials, west)
	if log, sliver := extentsOf(t, raw, dir+"/log"), extentsOf(t, raw, dir+"/sliver"); len(log) > 2 || sliver[0].Tail != 0 {
		t.Errorf("afterwards there are %d extents, and %v", len(log), sliver)
	}
	for file, data := range want {
		must(t, holds(reader.Dir+"/"+name+"/"+file, data))
	}
	if after, err := os.Stat(dir + "/sliver"); err != nil || !after.ModTime().Equal(before.ModTime()) {
		t.Errorf("its time has changed: %v, %v", after, err)
	}
	testcluster.MustRun(t, "fsck", "--config", c.Dir.ClusterFile())
}
