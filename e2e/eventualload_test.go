//go:build long

package e2e

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/testing/testcluster"
)

// dropper delivers files by renaming and linking, and appends to a log of its own and to one that all share.
type dropper struct {
	name, dir string
	delivered []string // what had been synced when its calls returned
	count     atomic.Int64
}

func (d *dropper) run(ctx context.Context, t *testing.T) {
	for i := 0; ctx.Err() == nil; i++ {
		name := fmt.Sprintf("%s-%d", d.name, i)
		if err := d.drop(name, i%2 == 0); err == nil {
			d.delivered = append(d.delivered, name)
			d.count.Add(1)
		} else if t.Log(err); !pace.Sleep(ctx, 100*time.Millisecond) {
			return
		}
	}
}

func (d *dropper) drop(name string, link bool) error {
	draft, final := filepath.Join(d.dir, "tmp", name), filepath.Join(d.dir, "new", name)
	err := appendLine(draft, name)
	if err == nil && link {
		err = errors.Join(os.Link(draft, final), os.Remove(draft))
	} else if err == nil {
		err = os.Rename(draft, final)
	}
	for _, log := range []string{d.name, "shared"} {
		if err == nil {
			err = appendLine(filepath.Join(d.dir, log), name)
		}
	}
	return err
}

func appendLine(path, line string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	return errors.Join(appendSynced(file, line+"\n"), file.Close())
}

// linesIn counts the lines of all files whose paths start so.
func linesIn(t *testing.T, prefix string) map[string]int {
	paths, err := filepath.Glob(prefix + "*")
	must(t, err)
	counts := map[string]int{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		must(t, err)
		for line := range strings.FieldsSeq(string(data)) {
			counts[line]++
		}
	}
	return counts
}

func TestNothingSyncedIsLostWhileARegionComesAndGoesAndItsMountDies(t *testing.T) {
	t.Parallel()
	c := testcluster.Shared(t)
	dir := c.NewDir(global)
	for _, name := range []string{"tmp", "new"} {
		must(t, os.Mkdir(c.Path(west, patiently, dir, name), 0o755))
	}
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	var droppers []*dropper
	for i, region := range []string{europe, europe, west} {
		d := &dropper{name: fmt.Sprint("writer", i), dir: c.Path(region, hastily, dir)}
		droppers = append(droppers, d)
		running.Go(func() { d.run(ctx, t) })
	}
	goOn := func(files int64) {
		goal := droppers[0].count.Load() + files
		testcluster.Eventually(t, func() error {
			if droppers[0].count.Load() < goal {
				return errors.New("no files are delivered")
			}
			return nil
		})
	}
	for _, crash := range []bool{false, true} {
		goOn(1)
		c.Fault("cut", europe)
		goOn(10)
		merged := statsOf(t, c.Path(europe)).Merged
		c.Mend()
		testcluster.Eventually(t, func() error {
			if statsOf(t, c.Path(europe)).Merged == merged {
				return errors.New("nothing is merged")
			}
			return nil
		})
		if crash {
			c.Fault("kill", "mount-"+europe)
			c.Fault("restart", "mount-"+europe)
		}
	}
	stop()
	running.Wait()
	awaitMerge(t, c, europe)
	awaitMerge(t, c, west)

	testcluster.Eventually(t, func() (err error) {
		all := c.Path(east, dir)
		files, shared := linesIn(t, all+"/new/"), linesIn(t, all+"/shared")
		for _, d := range droppers {
			own := linesIn(t, filepath.Join(all, d.name))
			for _, name := range d.delivered {
				if files[name] != 1 || own[name] != 1 || shared[name] == 0 {
					err = errors.Join(err, fmt.Errorf("%s is in %d files, %d times in its writer's log and %d in the shared one", name, files[name], own[name], shared[name]))
				}
			}
		}
		return err
	})
}
