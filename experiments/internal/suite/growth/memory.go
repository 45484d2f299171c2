package growth

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/tree"
)

type memoryReading struct {
	After        string `json:"after"`
	LiveHeap     int64  `json:"live_heap_bytes"`
	PeakResident int64  `json:"peak_resident_bytes"`
}

// watchMemory takes a new mount through phases of work. The first reading is of the idle mount.
func watchMemory(ctx context.Context, l *lab.Lab, c *cluster.Cluster, cacheBytes int, large *tree.Directory) (readings []memoryReading, err error) {
	mount, err := c.Mount(ctx, "--memory-cache", fmt.Sprint(cacheBytes), "--pprof", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(mount.Dir, cluster.Home)
	big, chunks := filepath.Join(dir, "big"), factor*cacheBytes/mebibyte
	for _, phase := range []struct {
		name string
		do   func() error
	}{
		{"starting", func() error { return tree.Sync(dir) }},
		{fmt.Sprintf("writing %d MiB", chunks), func() error { return writeChunks(big, chunks) }},
		{"reading that", func() error { return checkChunks(big, chunks) }},
		{"walking the large directory", func() error {
			_, err := large.Walk(ctx, filepath.Join(dir, filepath.Base(large.Path)))
			return err
		}},
	} {
		l.Progress("a mount with small caches: %s", phase.name)
		if err := phase.do(); err != nil {
			return nil, err
		}
		resident, errResident := process.PeakResident(mount.Pid())
		heap, errHeap := process.LiveHeap(ctx, mount.Log)
		if err := errors.Join(errResident, errHeap); err != nil {
			return nil, err
		}
		readings = append(readings, memoryReading{After: phase.name, LiveHeap: heap, PeakResident: resident})
	}
	return readings, nil
}

func chunkKey(index int) string { return fmt.Sprint("MiB ", index) }

func writeChunks(path string, chunks int) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	for i := 0; i < chunks && err == nil; i++ {
		_, err = file.Write(tree.Content(chunkKey(i), mebibyte))
	}
	return errors.Join(err, file.Sync(), file.Close())
}

func checkChunks(path string, chunks int) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	err = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED) // or the kernel would answer
	buffer := make([]byte, mebibyte)
	for i := 0; i < chunks && err == nil; i++ {
		if _, err = file.ReadAt(buffer, int64(i)*mebibyte); err == nil {
			err = tree.Check(chunkKey(i), mebibyte, buffer)
		}
	}
	return err
}
