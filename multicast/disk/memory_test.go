package disk

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"syscall"
	"testing"
)

func TestAFailedSyncDropsItsSectorsUntilTheyAreWrittenAgain(t *testing.T) {
	dir := NewMemory()
	file, _ := dir.Create("file")
	write := func(sector int64, fill byte) {
		_, _ = file.WriteAt(bytes.Repeat([]byte{fill}, sectorSize), sector*sectorSize)
	}
	sectorsOf := func(dir Dir) (fills []byte) {
		file, _ := dir.Open("file")
		data, _ := ReadRange(file, 0, 4*sectorSize)
		for at := 0; at < len(data); at += sectorSize {
			fills = append(fills, data[at])
		}
		return fills
	}
	write(0, 'a')
	synced := errors.Join(file.Sync(), dir.Sync())
	write(1, 'b')
	write(2, 'c')
	dir.BeforeSync = func() error { return syscall.EIO }
	failed := file.Sync()
	dir.BeforeSync = nil
	write(2, 'd')
	write(3, 'e')
	if err := errors.Join(synced, file.Sync()); err != nil || !errors.Is(failed, syscall.EIO) {
		t.Fatalf("the good syncs gave %v, and the bad one %v", err, failed)
	}
	cached, durable := sectorsOf(dir), sectorsOf(dir.AfterPowerCut(rand.New(rand.NewPCG(1, 1))))
	if string(cached) != "abde" || string(durable) != "a\x00de" {
		t.Errorf("the file reads as %q, and as %q after a power cut", cached, durable)
	}
}
