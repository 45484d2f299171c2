package state

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	benchmarkFiles = 1_000_000
	filesPerDir    = 1000
)

// smallFiles returns a machine with files of one block each, whose names have 16 bytes.
func smallFiles(b *testing.B) *Machine {
	f := newFixture(b)
	for d := range benchmarkFiles / filesPerDir {
		dir := f.create(namespace.Root, fmt.Sprint(d), syscall.S_IFDIR)
		var commands []*metawire.Command
		for i := range filesPerDir {
			create := f.creation(dir, fmt.Sprintf("file-%09d.c", i), syscall.S_IFREG)
			create.Op.Create.Ino += ino(i)
			write := asRoot(&metawire.Op{WriteExtents: &metawire.Write{Ino: create.Op.Create.Ino, Extents: extentOf(byte(i), 1024)}})
			create.Time, write.Time = 1<<60, 1<<60
			commands = append(commands, create, write)
		}
		f.submit(1, commands...)
	}
	if f.Global.extents.Len() != benchmarkFiles {
		b.Fatalf("made %d files", f.Global.extents.Len())
	}
	return f.Machine
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func BenchmarkMillionFilesCreate(b *testing.B) {
	before := liveHeap()
	var m *Machine
	for b.Loop() {
		m = smallFiles(b)
	}
	b.ReportMetric((liveHeap()-before)/benchmarkFiles, "heap-B/file")
	runtime.KeepAlive(m)
}

// Freeze is the only part of a checkpoint that holds up updates.
func BenchmarkMillionFilesCheckpoint(b *testing.B) {
	m := smallFiles(b)
	b.Run("freeze", func(b *testing.B) {
		for b.Loop() {
			m.Checkpoint()
		}
	})
	b.Run("write", func(b *testing.B) {
		for b.Loop() {
			written, err := m.Checkpoint().WriteTo(io.Discard)
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(float64(written)/benchmarkFiles, "disk-B/file")
		}
	})
}

func BenchmarkMillionFilesRestore(b *testing.B) {
	checkpoint := checkpointOf(b, smallFiles(b))
	before := liveHeap()
	var m *Machine
	for b.Loop() {
		var err error
		if m, err = Restore(bytes.NewReader(checkpoint), 1); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric((liveHeap()-before)/benchmarkFiles, "heap-B/file")
	runtime.KeepAlive(m)
	runtime.KeepAlive(checkpoint)
}

// BenchmarkTransfer moves one directory of small files. The time for each must not grow with their number.
func BenchmarkTransfer(b *testing.B) {
	for _, files := range []int{20_000, 200_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			for b.Loop() {
				b.StopTimer()
				c := newCarrier(b)
				for i := range files {
					c.run(1, c.append(c.create(c.top, fmt.Sprint(i), syscall.S_IFREG), byte(i)))
				}
				b.StartTimer()
				c.catchUp(true)
				for c.commit(); c.Global.Untidy() || c.Local.Untidy(); {
					c.apply(&metawire.Action{Tidy: &metawire.Empty{}})
					c.applyLocally(&metawire.Action{Tidy: &metawire.Empty{}})
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*files), "ns/file")
		})
	}
}
