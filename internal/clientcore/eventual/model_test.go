package eventual

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
)

var seeds = flag.Uint64("journal-seeds", 8, "how many seeds the model of the journal runs")

// change makes a random update that is valid, in the journal and in a model.
func (d *desk) change(random *rand.Rand, model map[string]string) error {
	name, other, offset := fmt.Sprint(random.IntN(5)), fmt.Sprint(random.IntN(5)), random.Int64N(40)
	old, exists := model[name]
	_, otherExists := model[other]
	switch kind := random.IntN(8); {
	case !exists:
		model[name] = ""
		return d.create(name)
	case kind == 0:
		delete(model, name)
		return d.remove(name)
	case kind == 1:
		delete(model, name)
		model[other] = old
		return d.rename(name, other, false)
	case kind == 2 && otherExists:
		model[name], model[other] = model[other], old
		return d.rename(name, other, true)
	case kind == 3:
		model[name] = string(resized([]byte(old), offset))
		return d.truncate(name, offset)
	}
	text := fmt.Sprintf("<%x>", random.Uint32())
	file := resized([]byte(old), max(int64(len(old)), offset+int64(len(text))))
	copy(file[offset:], text)
	model[name] = string(file)
	return d.write(name, text, offset)
}

// After a power cut the journal must show the model as it was after the last update that is whole on the disk.
func TestAJournalShowsAndMergesWhatAModelDoesThroughPowerCuts(t *testing.T) {
	type moment struct {
		length int64
		model  map[string]string
	}
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			random, d, model := rand.New(rand.NewPCG(seed, 1)), newDesk(t), map[string]string{}
			unsynced := []moment{{}}
			for range 200 {
				d.minGarbage = 0
				switch event := random.IntN(24); {
				case event == 0:
					d.must(d.Sync())
				case event < 3:
					d.mergeWave(random)
				case event == 3 && d.log != nil:
					data := d.stored()
					cut := d.log.synced + random.Int64N(d.log.size-d.log.synced+1)
					for _, m := range unsynced {
						if m.length <= cut {
							model = m.model
						}
					}
					for i := range data[cut:] {
						data[cut+int64(i)] ^= byte(1 + random.IntN(255))
					}
					d.restartWith(data[:cut+random.Int64N(int64(len(data))-cut+1)])
				default:
					model = maps.Collect(maps.All(model))
					if d.must(d.change(random, model)); d.log != nil {
						unsynced = append(unsynced, moment{d.log.size, model})
					}
				}
				if d.log == nil || d.log.synced == d.log.size {
					unsynced = []moment{{0, model}}
				}
				d.expect(model)
			}
			for d.mergeWave(random) > 0 {
				d.expect(model)
			}
			if d.expect(model); !d.IsEmpty() || len(d.nodes) > 0 || d.liveBytes != 0 {
				t.Errorf("%d updates and %d nodes are left, in %d bytes", len(d.waiting), len(d.nodes), d.liveBytes)
			}
		})
	}
}

func TestAFileThatHasComeAndGoneIsMergedOnlyIfItHasMovedAnother(t *testing.T) {
	d, random := newDesk(t), rand.New(rand.NewPCG(1, 1))
	d.must(errors.Join(d.create("a"), d.write("a", "text", 0), d.rename("a", "b", false), d.remove("b")))
	if steps := d.mergeWave(random); steps > 0 || !d.IsEmpty() {
		t.Errorf("%d steps were merged, and %d updates wait", steps, len(d.waiting))
	}
	d.must(errors.Join(d.create("a"), d.create("b"), d.rename("a", "b", true), d.remove("a")))
	if steps := d.mergeWave(random); steps != 2 {
		t.Errorf("%d of the two files that are exchanged were made", steps)
	}
}
