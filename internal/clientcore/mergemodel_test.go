package clientcore

import (
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"

	"globalfs/internal/clientcore/eventual"
	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

var mergeSeeds = flag.Uint64("merge-seeds", 6, "how many seeds the models of the merge run")

func TestMain(m *testing.M) { testcluster.Main(m) }

func oneNode(t *testing.T) *testcluster.Cluster {
	return testcluster.Shared(t, "--regions", "1", "--nodes", "1", "--storage", "memory")
}

type randomCall struct {
	text string
	run  func(*side) error
}

// newRandomCall works on few names, so that calls meet. No two write the same bytes.
func newRandomCall(random *rand.Rand) randomCall {
	pick := func() string {
		return []string{"", "", "a/", "b/", "a/b/"}[random.IntN(5)] + string("abxyz"[random.IntN(5)])
	}
	name, other, offset, text := pick(), pick(), random.Int64N(24), fmt.Sprintf("<%08x>", random.Uint32())
	calls := []func(*side) error{
		func(s *side) error { return s.write(name, text, -1) },
		func(s *side) error { return s.write(name, text, offset) },
		func(s *side) error {
			return s.with(name, func(f *File) (Attr, error) {
				if _, err := f.Truncate(s.ctx, offset); err != nil {
					return Attr{}, err
				}
				if _, err := f.Allocate(s.ctx, s.caller, offset/2, 3, true, offset%2 == 0); err != nil {
					return Attr{}, err
				}
				return f.Write(s.ctx, []byte(text), offset+offset%3, false)
			})
		},
		func(s *side) error { return s.make(name, NewInode{Mode: syscall.S_IFDIR | 0o755}) },
		func(s *side) error { return s.make(name, NewInode{Mode: syscall.S_IFLNK, Target: text}) },
		func(s *side) error { return s.remove(name, false) },
		func(s *side) error { return s.remove(name, true) },
		func(s *side) error { return s.rename(name, other, false) },
		func(s *side) error { return s.rename(name, other, offset < 12) },
		func(s *side) error {
			file, err := s.resolve(name)
			if err != nil {
				return err
			}
			return s.in(other, func(dir Ref, name string) error {
				_, err := s.Link(s.ctx, s.caller, file.Ref(), dir, name)
				return err
			})
		},
		func(s *side) error {
			file, err := s.resolve(name)
			if err == nil {
				_, err = s.SetAttr(s.ctx, s.caller, file.Ref(), metawire.SetAttr{Mode: new(int32(0o700 + offset))})
			}
			return err
		},
	}
	i := random.IntN(len(calls))
	return randomCall{fmt.Sprint("call ", i, " ", name, " ", other, " ", offset, " ", text), calls[i]}
}

func (s *side) populate() {
	for _, dir := range []string{"a", "b", "a/b"} {
		s.must(s.make(dir, NewInode{Mode: syscall.S_IFDIR | 0o755}))
	}
	for _, file := range []string{"x", "y", "a/x", "a/y", "b/x", "a/b/z"} {
		s.must(s.write(file, "<first "+file+">", 0))
	}
}

func (s *side) expectMerged() {
	s.t.Helper()
	if stats := s.JournalStats(); stats.Waiting != 0 {
		s.t.Fatalf("the merge has ended with %+v", stats)
	}
}

// The model is another directory, in which a client without the cue makes the same calls.
func TestAJournalAloneEndsAsIfItsCallsHadBeenSent(t *testing.T) {
	cluster := oneNode(t)
	for seed := range *mergeSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			model, cued := newSide(t, cluster, cluster.NewDir("us-west"), false), newSide(t, cluster, cluster.NewDir("us-west"), true)
			model.populate()
			cued.populate()
			expect := func(what string, s *side) {
				t.Helper()
				if got, want := fmt.Sprint(s.tree()), fmt.Sprint(model.tree()); got != want {
					t.Fatalf("%s\nhas  %s\nwant %s", what, got, want)
				}
			}
			for round := range 3 {
				expect("in contact, the client", cued)
				cued.setCut(round > 0)
				for range 40 {
					call := newRandomCall(random)
					t.Log(call.text)
					want, _ := errors.AsType[syscall.Errno](call.run(model))
					if err := call.run(cued); want == 0 && err != nil || want != 0 && !errors.Is(err, want) {
						t.Fatalf("%s: %v, want %v", call.text, err, want)
					}
				}
				if round == 2 { // it goes on from a part of a merge
					cued.setCut(false)
					_, err := cued.eventual().mergeWave(t.Context())
					cued.must(err)
				}
				expect("before the merge, the client", cued)
				cued.mergeAll(func() bool { return random.IntN(6) == 0 })
				cued.expectMerged()
				if conflicts := cued.JournalStats().Conflicts; conflicts > 0 {
					t.Errorf("%d conflicts with nobody", conflicts)
				}
			}
			model.top = cued.top
			expect("the client", cued)
		})
	}
}

// versions counts the inodes that have each content.
func versions(tree map[string]found) map[string]int {
	counts, seen := map[string]int{}, map[namespace.Ino]bool{}
	for _, f := range tree {
		if !namespace.IsDir(f.Inode) && !seen[f.Ino] {
			counts[f.content]++
			seen[f.Ino] = true
		}
	}
	return counts
}

// The model: whatever version either side has written and still has, the merged tree has once. It has no version that neither side ever had.
func TestAMergeKeepsWhatEitherSideHasWritten(t *testing.T) {
	cluster := oneNode(t)
	var conflicts int
	for seed := range *mergeSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random, top := rand.New(rand.NewPCG(seed, 2)), cluster.NewDir("us-west")
			other, cued := newSide(t, cluster, top, false), newSide(t, cluster, top, true)
			other.populate()
			first, everHad := versions(cued.tree()), versions(cued.tree())
			cued.setCut(true)
			for i := range 70 {
				call, s := newRandomCall(random), []*side{other, cued}[i%2]
				t.Log(i%2, call.text, call.run(s))
				for content := range versions(s.tree()) {
					everHad[content]++
				}
			}
			ours, theirs := cued.tree(), other.tree()
			cued.mergeAll(func() bool { return random.IntN(6) == 0 })
			cued.expectMerged()
			merged := other.tree()
			t.Logf("ours   %v\ntheirs %v\nmerged %v", ours, theirs, merged)
			for _, side := range []map[string]found{ours, theirs} {
				for content := range versions(side) {
					if count := versions(merged)[content]; first[content] == 0 && count != 1 {
						t.Errorf("%d files hold %q", count, content)
					}
				}
			}
			for name, f := range merged {
				if conflicts += strings.Count(name, ".conflict-us-west-"); !namespace.IsDir(f.Inode) && everHad[f.content] == 0 || eventual.IsStagingName(name) {
					t.Errorf("nobody has written %s: %v", name, f)
				}
			}
		})
	}
	if conflicts == 0 {
		t.Error("no seed has met a conflict")
	}
}
