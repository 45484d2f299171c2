package eventual

import (
	"fmt"
	"syscall"
	"testing"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

func learnListing(m *Memory, dir namespace.Ino, index int64, names ...string) {
	record := &metawire.Record{Inode: &namespace.Inode{Ino: dir, Mode: syscall.S_IFDIR}}
	for _, name := range names {
		record.Entries = append(record.Entries, &namespace.Entry{Name: name, Ino: 1 << 20})
	}
	m.Learn(&metawire.ReadRequest{Want: metawire.Want_ENTRIES, Ino: dir}, &metawire.ReadReply{Progress: &metawire.Progress{Vector: []int64{index}}, Record: record})
}

func listing(m *Memory, dir namespace.Ino) (names string) {
	reply := m.Answer(&metawire.ReadRequest{Want: metawire.Want_ENTRIES, Ino: dir})
	if reply == nil {
		return "unknown"
	}
	for _, entry := range reply.Record.Entries {
		names += entry.Name
	}
	return names
}

func TestTheNewestReplyIsRememberedInWhateverOrderTheyCome(t *testing.T) {
	m := NewMemory(1 << 20)
	learnListing(m, 2, 5, "a", "b")
	learnListing(m, 2, 7, "b", "c")
	learnListing(m, 2, 6, "a", "b", "c")
	if got := listing(m, 2); got != "bc" {
		t.Errorf("it lists %s", got)
	}
}

func TestAFullMemoryKeepsTheLatestAndTheWayToTheJournalsUpdates(t *testing.T) {
	const budget = 20_000
	d, m := newDesk(t), NewMemory(budget)
	d.must(d.Attach("cluster", m))
	learnListing(m, namespace.Root, 1, "pinned")
	d.must(d.create("f"))
	for dir := namespace.Ino(2); dir <= 1000; dir++ {
		if learnListing(m, dir, 1, "x"); m.Bytes() > budget {
			t.Fatalf("it has %d bytes", m.Bytes())
		}
	}
	if got := fmt.Sprint(listing(m, namespace.Root), " ", listing(m, 2), " ", listing(m, 1000)); got != "pinned unknown x" {
		t.Errorf("it lists %s", got)
	}
}
