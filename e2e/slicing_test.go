//go:build long

package e2e

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"testing"

	"globalfs/fuseclient/control"
	"globalfs/internal/clientcore"
	"globalfs/internal/testing/testcluster"
)

func TestTheLargestTreeIsClonedAndALargerOneRefused(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t, "--regions", "1", "--nodes", "1")
	dir := c.Path(west, c.NewDir(west))
	testcluster.Shell(t, dir, `mkdir tree; cd tree; mkdir {1..100}; for d in *; do for f in {1..99}; do echo $d $f >$d/$f; done; done`)
	testcluster.MustRun(t, "cp", "-r", dir+"/tree", dir+"/clone")
	testcluster.Shell(t, dir, `test $(find clone -mindepth 1 | wc -l) = $1; diff -r tree/100 clone/100; : >tree/1/more`, fmt.Sprint(clientcore.MaxClonedNames))
	expectError(t, testcluster.Run(t, "cp", "-r", dir+"/tree", dir+"/refused"), 1, "too large", "cp -a")
	testcluster.Shell(t, dir, `test ! -e refused`)
}

func TestCopiesOfAGibibyteMoveNothingAndOutliveTheirSources(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, "--regions", "1")
	const unit, gibibyte = 4 << 20, 1 << 30
	dir, data := c.NewDir(west), content("unit", unit)
	writeSynced(t, c.Path(west, dir, "unit"), data)
	m := c.Mount(west)
	here := m.Dir + "/" + dir
	testcluster.MustRun(t, append([]string{"concat", here + "/source"}, slices.Repeat([]string{here + "/unit"}, gibibyte/unit)...)...)
	testcluster.Shell(t, here, `mkdir tree; "$1" cp source tree/copy; cp source plain; "$1" concat joined source plain; "$1" cp -r tree clone
		rm -r unit source tree; sync .`, testcluster.Binary(t))
	var stats clientcore.Stats
	must(t, control.Get(m.Dir, control.StatsXattr, &stats))
	if stats.BytesToServers+stats.BytesFromServers != 0 {
		t.Errorf("the counts are %+v", stats)
	}

	testcluster.MustRun(t, "gc", "--config", c.Dir.ClusterFile())
	got := make([]byte, unit)
	for name, size := range map[string]int64{"plain": gibibyte, "clone/copy": gibibyte, "joined": 2 * gibibyte} {
		file, err := os.Open(here + "/" + name)
		must(t, err)
		defer file.Close()
		for _, offset := range []int64{0, size / 2, size - unit} {
			if _, err := file.ReadAt(got, offset); err != nil || !bytes.Equal(got, data) {
				t.Errorf("%s has other bytes at %d: %v", name, offset, err)
			}
		}
		if n, _ := file.ReadAt(got, size); n != 0 {
			t.Errorf("%s is too long", name)
		}
	}
}
