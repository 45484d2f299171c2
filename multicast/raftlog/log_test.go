package raftlog

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"globalfs/multicast/disk"
)

var small = Options{Name: "test", Owner: 1, Members: Members{Voters: []uint64{1, 2}}, SegmentBytes: 1500, CacheBytes: 600}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func newEntry(index, term uint64, data string) *raftpb.Entry {
	return &raftpb.Entry{Index: &index, Term: &term, Data: []byte(data)}
}

func describe(entry *raftpb.Entry) string {
	return fmt.Sprint(entry.GetIndex(), "/", entry.GetTerm(), "/", string(entry.GetData()))
}

// model is a log that is never trimmed. The entries that a reset skipped are nil.
type model struct {
	entries []*raftpb.Entry // by index
	state   State
	trim    uint64
}

func (m model) after(update Update) model {
	m.entries = slices.Clone(m.entries)
	if reset := update.Reset; reset != nil {
		m.entries, m.trim = append(make([]*raftpb.Entry, reset.Index), newEntry(reset.Index, reset.Term, "")), reset.Index
	}
	for _, entry := range update.Entries {
		m.entries = append(m.entries[:entry.GetIndex()], entry)
	}
	m.state, m.trim = update.State, max(m.trim, update.Trim)
	return m
}

func (m model) randomUpdate(random *rand.Rand) Update {
	last, update := uint64(len(m.entries)-1), Update{State: m.state}
	switch random.IntN(12) {
	case 0:
		update.State.Term++
		last = m.state.Commit + 1 + random.Uint64N(20)
		update.Reset, update.State.Commit = &ID{last, update.State.Term}, last
	case 1, 2, 3:
		update.State.Term++
		update.State.Vote = random.Uint64N(3)
		last -= random.Uint64N(last - m.state.Commit + 1)
	case 4, 5:
		update.Trim = m.state.Commit
	}
	for range 1 + random.IntN(4) {
		last++
		update.Entries = append(update.Entries, newEntry(last, update.State.Term, strings.Repeat("x", random.IntN(300))))
	}
	update.State.Commit += random.Uint64N(last-update.State.Commit+1) / 2
	return update
}

// holds reports whether the log has the model's entries, but for some that it was free to trim.
func (m model) holds(log *Log) bool {
	first, last := must(log.FirstIndex()), must(log.LastIndex())
	if first > m.trim+1 || last != uint64(len(m.entries)-1) || m.entries[first-1] == nil {
		return false
	}
	for index := first - 1; index <= last; index++ {
		if !log.Has(ID{index, m.entries[index].GetTerm()}) {
			return false
		}
	}
	return slices.EqualFunc(must(log.Entries(first, last+1, math.MaxUint64)), m.entries[first:], func(a, b *raftpb.Entry) bool {
		return describe(a) == describe(b)
	})
}

// partial returns the models that a power cut during an update may leave.
func (m model) partial(update Update) []model {
	m.trim = max(m.trim, update.Trim)
	models := []model{m}
	for count := range len(update.Entries) + 1 {
		models = append(models, m.after(Update{Reset: update.Reset, Entries: update.Entries[:count]}))
	}
	return models
}

func TestAPowerCutAtAnySyncKeepsWhatWasAcknowledged(t *testing.T) {
	for seed := range uint64(10) {
		random, dir := rand.New(rand.NewPCG(seed, 0)), disk.NewMemory()
		log, m := must(Open(dir, small)), model{entries: []*raftpb.Entry{{}}}
		for step := range 80 {
			update := m.randomUpdate(random)
			dir.BeforeSync = func() error {
				found, err := Open(dir.AfterPowerCut(random), small)
				if err != nil || !slices.ContainsFunc(m.partial(update), func(p model) bool { return p.holds(found) }) {
					t.Fatalf("seed %d, step %d: a power cut during the write left a wrong log (%v)", seed, step, err)
				}
				return nil
			}
			check(log.Write(update))
			if m = m.after(update); random.IntN(4) == 0 {
				dir = dir.AfterPowerCut(random)
				log = must(Open(dir, small))
			}
			if !m.holds(log) || log.State() != m.state {
				t.Fatalf("seed %d, step %d: the log differs from the model", seed, step)
			}
		}
	}
}

func TestOneSyncServesAGroupAndNoneACommitIndex(t *testing.T) {
	dir, syncs := disk.NewMemory(), 0
	log := must(Open(dir, small))
	check(log.Write())
	dir.BeforeSync = func() error { syncs++; return nil }
	for _, step := range []struct {
		updates []Update
		syncs   int
	}{
		{[]Update{{Entries: []*raftpb.Entry{newEntry(1, 1, "a")}}, {Entries: []*raftpb.Entry{newEntry(2, 1, "b")}, State: State{Term: 1}}}, 1},
		{[]Update{{State: State{Term: 1, Commit: 2}}}, 0},
		{[]Update{{State: State{Term: 1, Vote: 2, Commit: 2}}}, 1},
	} {
		syncs = 0
		if check(log.Write(step.updates...)); syncs != step.syncs {
			t.Errorf("%v took %d syncs, not %d", step.updates, syncs, step.syncs)
		}
	}
}

func TestAFailedSyncIsFinal(t *testing.T) {
	dir, broken := disk.NewMemory(), errors.New("broken")
	log := must(Open(dir, small))
	check(log.Write())
	dir.BeforeSync = func() error { dir.BeforeSync = nil; return broken }
	for range 2 {
		if err := log.Write(Update{Entries: []*raftpb.Entry{newEntry(1, 1, "a")}}); !errors.Is(err, broken) || must(log.LastIndex()) != 0 {
			t.Errorf("the write gave %v, and the log ends at %d", err, must(log.LastIndex()))
		}
	}
}

func TestWhatARestartFindsAfterAFailedSyncOutlivesAPowerCut(t *testing.T) {
	broken := errors.New("broken")
	for seed := range uint64(10) {
		random, dir := rand.New(rand.NewPCG(seed, 1)), disk.NewMemory()
		log, m := must(Open(dir, small)), model{entries: []*raftpb.Entry{{}}}
		dir.BeforeSync = func() error {
			if random.IntN(8) == 0 {
				return broken
			}
			return nil
		}
		for step := range 80 {
			update := m.randomUpdate(random)
			candidates := []model{m.after(update)}
			for err := log.Write(update); err != nil; { // the process starts again, on the same page cache
				candidates = append(m.partial(update), m.after(update))
				if log, err = Open(dir, small); err == nil {
					err = log.Write()
				}
				if err != nil && !errors.Is(err, broken) {
					t.Fatalf("seed %d, step %d: %v", seed, step, err)
				}
			}
			found := slices.IndexFunc(candidates, func(c model) bool { return c.holds(log) })
			if found < 0 {
				t.Fatalf("seed %d, step %d: the log differs from the model", seed, step)
			}
			m = candidates[found]
			hard, _, _ := log.InitialState()
			m.state = State{hard.GetTerm(), hard.GetVote(), hard.GetCommit()}
			if after, err := Open(dir.AfterPowerCut(random), small); err != nil || !m.holds(after) {
				t.Fatalf("seed %d, step %d: a power cut took entries that the log had shown (%v)", seed, step, err)
			}
		}
	}
}

func TestALogAsksForWritesUntilAllIsTrimmed(t *testing.T) {
	log := must(Open(disk.Unsynced(must(disk.OpenDir(t.TempDir()))), small))
	defer log.Close()
	const count = 5
	for index := uint64(1); index <= count; index++ {
		check(log.Write(Update{Entries: []*raftpb.Entry{newEntry(index, 1, strings.Repeat("x", int(small.SegmentBytes)))}}))
	}
	if log.HasMoreToTrim() {
		t.Error("it wants to trim entries that are needed")
	}
	for _, through := range []uint64{count - 1, count} {
		update := Update{State: State{Commit: count}, Trim: through}
		check(log.Write(update))
		for writes := 0; log.HasMoreToTrim(); writes++ {
			if writes > count {
				t.Fatal("it never has enough")
			}
			check(log.Write(update))
		}
		if first := must(log.FirstIndex()); first != through+1 {
			t.Errorf("trimmed through %d, the log starts at %d", through, first)
		}
	}
}

func TestOldEntriesComeFromDiskUntilTrimmed(t *testing.T) {
	dir, options := must(disk.OpenDir(t.TempDir())), small
	options.SegmentBytes = 2 * extentBytes
	log := must(Open(disk.Unsynced(dir), options))
	defer log.Close()
	const count = 200
	for index := uint64(1); index <= count; index++ {
		check(log.Write(Update{Entries: []*raftpb.Entry{newEntry(index, 1, strings.Repeat("x", 10_000))}}))
	}
	if cached := len(log.index.cache.entries); cached != 1 {
		t.Errorf("%d entries are in memory", cached)
	}
	if got := must(log.Entries(20, count, 505_000)); len(got) != 49 || got[48].GetIndex() != 68 {
		t.Errorf("got %d entries, up to %d", len(got), got[len(got)-1].GetIndex())
	}
	before := len(must(dir.List()))
	for range 3 {
		check(log.Write(Update{State: State{Commit: 150}, Trim: 150}))
	}
	if first, files := must(log.FirstIndex()), len(must(dir.List())); first <= 100 || first > 151 || files != before-2 {
		t.Errorf("the log starts at %d, in %d of %d files", first, files, before)
	}
	if _, err := log.Entries(20, 21, 0); !errors.Is(err, raft.ErrCompacted) {
		t.Errorf("a trimmed entry gave %v", err)
	}
}
