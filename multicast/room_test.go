package multicast

import (
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"globalfs/multicast/disk"
)

// fullDir has room for the logs, and for checkpoints only while full is not set.
type fullDir struct {
	disk.Dir
	full    atomic.Bool
	refused atomic.Int32
}

type fullFile struct {
	disk.File
	dir *fullDir
}

func (d *fullDir) Create(name string) (disk.File, error) {
	file, err := d.Dir.Create(name)
	if strings.HasPrefix(name, "checkpoint") {
		file = fullFile{file, d}
	}
	return file, err
}

func (f fullFile) WriteAt(p []byte, offset int64) (int, error) {
	if offset > 0 && f.dir.full.Load() {
		f.dir.refused.Add(1)
		return 0, syscall.ENOSPC
	}
	return f.File.WriteAt(p, offset)
}

func TestACheckpointWithoutRoomIsDroppedAndTriedAgain(t *testing.T) {
	m, dir := newCluster(t, 1)[0], &fullDir{Dir: disk.NewMemory()}
	dir.full.Store(true)
	m.dir = dir
	start(m)
	grow := func() { m.commit(Regional, strings.Repeat("x", 1000+len(m.journal.contents()))) }
	eventually(t, "two checkpoints are dropped", func() bool { grow(); return dir.refused.Load() >= 2 })
	if first := m.firstIndex(Regional); first > 1 {
		t.Fatalf("without a checkpoint, the log was trimmed to %d", first)
	}
	dir.full.Store(false)
	eventually(t, "the log is trimmed", func() bool { grow(); return m.firstIndex(Regional) > 1 })
	stop(m)
	for _, name := range must(dir.List()) {
		if strings.HasPrefix(name, "checkpoint.tmp") {
			t.Errorf("%s was left behind", name)
		}
	}
}
