//go:build long

package e2e

import (
	"path/filepath"
	"syscall"
	"testing"

	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/testcluster"
)

func TestReadsGoOnPastPausedAndKilledPeers(t *testing.T) {
	c := testcluster.Shared(t, "--regions", "1")
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		file, data := filepath.Join(c.NewDir(west), "file"), content(signal.String(), 2*manyBlocks)
		writeSynced(t, c.Path(west, file), data)
		holder, reader := c.Mount(west, "--cooperate"), c.Mount(west, "--cooperate", "--no-serve")
		must(t, holds(filepath.Join(holder.Dir, file), data))
		if signal == syscall.SIGKILL {
			holder.Kill()
		} else {
			holder.Signal(signal)
		}
		must(t, holds(filepath.Join(reader.Dir, file), data))
		if s := blockCounts(t, reader.Dir); s.PeersAvoided == 0 || s.BytesFromPeers != 0 {
			t.Errorf("with a peer that was %v, the reader counts %+v", signal, s)
		}
		if signal == syscall.SIGSTOP {
			holder.Signal(syscall.SIGCONT)
		}
	}
}

func TestARegionThatIsCutOffStillCooperates(t *testing.T) {
	c := testcluster.Shared(t)
	file, data := filepath.Join(c.NewDir(europe), "file"), content("cut off", 2*manyBlocks)
	writeSynced(t, c.Path(europe, file), data)
	far, first, second := c.Mount(west, "--cooperate"), c.Mount(europe, "--cooperate"), c.Mount(europe, "--cooperate")
	must(t, holds(filepath.Join(far.Dir, file), data))
	c.Fault(devdir.Cut, europe)
	must(t, holds(filepath.Join(first.Dir, file), data))
	must(t, holds(filepath.Join(second.Dir, file), data))
	if a, b := blockCounts(t, first.Dir), blockCounts(t, second.Dir); a.PeersAvoided != 0 || a.BytesFromPeers != 0 || b.BytesFromPeers == 0 {
		t.Errorf("the mounts count %+v and %+v", a, b)
	}
	c.Mend()
}
