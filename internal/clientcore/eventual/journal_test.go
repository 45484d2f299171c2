package eventual

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf8"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

func TestDamageToWhatWasSyncedIsNeverTakenForATornEnd(t *testing.T) {
	d := newDesk(t)
	d.must(errors.Join(d.create("f"), d.write("f", "text", 0), d.Sync()))
	whole := d.stored()
	fails := func(data []byte) bool {
		_, err := scan(bytes.NewReader(data), int64(len(data)), newJournal("").apply)
		return err != nil
	}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 0x10
		// The durable length is rewritten in place, so it may be torn itself.
		if inLength := i >= durableOffset && i < preludeLength; fails(flipped) == inLength {
			t.Errorf("with byte %d changed, it fails: %v", i, inLength)
		}
		if !fails(whole[:i]) {
			t.Errorf("its first %d bytes pass for all of it", i)
		}
	}
}

func TestAJournalThatCannotBeReadIsKept(t *testing.T) {
	d := newDesk(t)
	d.must(errors.Join(d.create("f"), d.Close()))
	d.log = nil
	whole := d.stored()
	for offset, want := range map[int]string{durableOffset - 1: "format version 3", len(whole) - 1: "damaged", 0: "does not start like"} {
		data := slices.Clone(whole)
		data[offset] ^= 2
		d.must(os.WriteFile(d.path, data, 0o600))
		if _, err := Open(d.path); err == nil || !strings.Contains(err.Error(), want) || !bytes.Equal(d.stored(), data) {
			t.Errorf("with byte %d changed: %v", offset, err)
		}
	}
}

func TestBytesThatAreDamagedLaterAreNotRead(t *testing.T) {
	d := newDesk(t)
	d.must(errors.Join(d.create("f"), d.write("f", "some text", 0)))
	d.must(os.WriteFile(d.path, bytes.Replace(d.stored(), []byte("some text"), []byte("some test"), 1), 0o600))
	if _, _, _, err := d.Read(d.find("f").ID, make([]byte, 9), 0); !errors.Is(err, syscall.EIO) {
		t.Errorf("a read gave %v", err)
	}
}

func TestAFullJournalTakesOnlyRemovalsUntilItHasRoom(t *testing.T) {
	for name, limit := range map[string]func(*Journal){
		"updates": func(j *Journal) { j.maxUpdates = 40 },
		"bytes":   func(j *Journal) { j.maxBytes = 8000 },
	} {
		t.Run(name, func(t *testing.T) {
			d, want := newDesk(t), map[string]string{}
			limit(d.Journal)
			var err error
			for i := 0; err == nil && i < 1000; i++ {
				if err = d.create(fmt.Sprint(i)); err == nil {
					want[fmt.Sprint(i)] = ""
				}
			}
			if d.expect(want); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("after %d files: %v", len(want), err)
			}
			d.must(errors.Join(d.remove("0"), d.remove("1")))
			_, err = d.Wave(func(partition.ID) bool { return false }, nil)
			d.must(errors.Join(err, d.create("0")))
		})
	}
}

func TestADraftIsOutdatedOnceItsInodeHasBeenMerged(t *testing.T) {
	d := newDesk(t)
	d.must(d.create("f"))
	draft := d.draft(&metawire.Op{WriteExtents: &metawire.Write{Ino: d.find("f").ID}}, "text", "f")
	d.mergeWave(rand.New(rand.NewPCG(1, 1)))
	draft.Merges = d.Merges() // as for an update that was sent in vain meanwhile
	if _, err := d.Add(draft); !errors.Is(err, ErrOutdated) {
		t.Fatalf("got %v", err)
	}
	d.must(d.write("f", "text", 0))
	d.expect(map[string]string{"f": "text"})
}

func TestTheFileShrinksAndGoesAsItIsMerged(t *testing.T) {
	d, random, text := newDesk(t), rand.New(rand.NewPCG(1, 1)), strings.Repeat("x", 3000)
	d.minGarbage = 1000
	d.must(errors.Join(d.create("f"), d.write("f", text, 0), d.rename("f", "g", false), d.write("g", "y", 0)))
	d.mergeWave(random)
	d.mergeWave(random)
	if size := len(d.stored()); size >= len(text) {
		t.Errorf("it still has %d bytes", size)
	}
	d.restartWith(d.stored())
	for d.mergeWave(random) > 0 {
		d.expect(map[string]string{"g": "y" + text[1:]})
	}
	if _, err := os.Stat(d.path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an empty journal gives %v", err)
	}
}

func TestAJournalOfAnotherClusterIsLeftAlone(t *testing.T) {
	d := newDesk(t)
	d.must(errors.Join(d.create("f"), d.Sync()))
	before := d.stored()
	if err := d.Attach("another", NewMemory(0)); err == nil || d.create("g") == nil || d.mergeWave(rand.New(rand.NewPCG(1, 1))) > 0 {
		t.Errorf("it is in use: %v", err)
	}
	if d.expect(nil); !bytes.Equal(d.stored(), before) {
		t.Error("it has changed")
	}
	d.restartWith(before)
	d.expect(map[string]string{"f": ""})
}

func TestADraftThatAMergeHasOvertakenIsRefused(t *testing.T) {
	d := newDesk(t)
	d.must(d.create("f"))
	draft := d.draft(creating("g"), "")
	d.mergeWave(rand.New(rand.NewPCG(1, 1)))
	if _, err := d.Add(draft); !errors.Is(err, ErrOutdated) {
		t.Error(err)
	}
}

func TestAStepThatMayHaveBeenMadeStaysAsItWas(t *testing.T) {
	d := newDesk(t)
	d.must(errors.Join(d.create("f"), d.write("f", "a", 0), d.write("f", "b", 1)))
	d.mergeWave(rand.New(rand.NewPCG(1, 1)))
	for range 2 {
		steps, err := d.Wave(everywhere, nil)
		if d.must(err); len(steps) != 1 || len(steps[0].Updates) != 2 {
			t.Fatalf("the wave is %+v", steps)
		}
		d.must(d.write("f", "c", 2))
		d.restartWith(d.stored())
	}
}

func TestAConflictNameSaysWhereAndWhen(t *testing.T) {
	when := time.Date(2030, 1, 2, 3, 4, 5, 6000, time.UTC).UnixNano()
	for try, want := range []string{"f", "f.conflict-eu-20300102T030405.000006Z", "f.conflict-eu-20300102T030405.000006Z-2"} {
		if got := ConflictName("f", "eu", when, try); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
	if long := ConflictName(strings.Repeat("é", 127), "eu", when, 1); namespace.CheckName(long) != nil || !utf8.ValidString(long) {
		t.Errorf("got %q", long)
	}
}

func TestUpdatesThatOnlyThePageCacheHadAreWrittenAgain(t *testing.T) {
	d := newDesk(t)
	d.must(errors.Join(d.create("f"), d.Sync()))
	durable := d.log.size
	d.must(d.write("f", "text", 0))
	old, cached := d.log.file, d.log.size
	d.open(d.path)
	d.must(errors.Join(d.create("g"), d.Close()))

	// As after a failed fsync, the disk never got those bytes of that file, and now the cache loses them.
	_, err := old.WriteAt(make([]byte, cached-durable), durable)
	d.must(errors.Join(err, old.Close()))
	d.open(d.path)
	d.expect(map[string]string{"f": "text", "g": ""})
}
