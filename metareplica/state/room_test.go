package state

import (
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func TestAFullRegionGetsNothingThroughTheGlobalLog(t *testing.T) {
	f := newFixture(t)
	region := int16(f.Local.id)
	f.create(namespace.Root, "dir", syscall.S_IFDIR|0o755)
	sited := f.creation(namespace.Root, "sited", syscall.S_IFDIR|0o755)
	sited.Op.Create.Cues = &metawire.Cues{Site: &metawire.Policy{Rule: int8(partition.InRegion), Partitions: []int16{region}}}
	inRegion := transacting(0, &metawire.Act{SetXattr: &metawire.SetXattr{Ino: 1, Name: "user.a", Value: new("x")}})
	inRegion.Op.Transact.Steps[0].Partition = region

	whileFull := func(command *metawire.Command) *metawire.Reply {
		c := f.Global.Client(1)
		batch := &metawire.Batch{Client: 1, Registration: c.Registration, FirstSequence: c.NextSequence, Commands: []*metawire.Command{command}, Full: []int16{region}}
		return f.apply(&metawire.Action{Batch: batch}).Replies[0]
	}
	for _, command := range []*metawire.Command{f.placing("dir"), sited, inRegion} {
		f.expectErrno(syscall.ENOSPC, whileFull(command))
	}
	if used := f.Local.Footprint(); used != 0 {
		t.Errorf("the region has got %d bytes", used)
	}
	if reply := whileFull(f.creation(namespace.Root, "global", syscall.S_IFREG)); reply.Verdict != metawire.Verdict_DONE {
		t.Errorf("a global file gave %v", reply)
	}
}

// BenchmarkFootprint compares what a partition counts with what it takes of the heap.
func BenchmarkFootprint(b *testing.B) {
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	for _, valueBytes := range []int{0, 100, 60_000} {
		b.Run(fmt.Sprint("xattr of ", valueBytes), func(b *testing.B) {
			for b.Loop() {
				f, before := newFixture(b), heap()
				for i := range 100_000_000 / (2000 + valueBytes) {
					file := f.create(namespace.Root, fmt.Sprint("file-", i), syscall.S_IFREG)
					if valueBytes > 0 {
						f.run(1, asRoot(&metawire.Op{SetXattr: &metawire.SetXattr{Ino: file, Name: "user.a", Value: new(strings.Repeat("x", valueBytes))}}))
					}
				}
				taken := heap() - before
				b.ReportMetric(taken/float64(f.Global.Footprint()), "heap/footprint")
			}
		})
	}
}
