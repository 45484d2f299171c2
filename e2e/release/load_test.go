//go:build long && !race

package release

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

const (
	// sharedLog is a global file to which every mount appends.
	sharedLog = "shared.log"
	// A writer does each kind of work once in this many steps.
	round     = 8
	keptFiles = 2 * round
	stepPause = 25 * time.Millisecond
)

// writer works in a directory of its own, and knows what that must hold. It may go on through another mount.
type writer struct {
	dir, outbox string // the outbox is in another partition
	files       map[string][]byte
	records     []string // that it has appended to sharedLog
	steps       atomic.Int64
}

func (w *writer) run(t *testing.T, m mount, stopped *atomic.Bool) (err error) {
	log, err := os.OpenFile(m.path(w.dir+"/log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, log.Close()) }()
	for ; !stopped.Load() && t.Context().Err() == nil; w.steps.Add(1) {
		if err := w.step(m, log, int(w.steps.Load())); err != nil {
			return err
		}
		time.Sleep(stepPause)
	}
	return nil
}

// step leaves most of its updates unsynced, so that the mount always has some queued.
func (w *writer) step(m mount, log *os.File, n int) error {
	name, draft := fmt.Sprint(w.dir, "/file-", n%keptFiles), w.dir+"/draft"
	record := fmt.Sprintln(w.dir, n)
	content := bytes.Repeat([]byte(record), 1+rand.IntN(2000))
	if err := os.WriteFile(m.path(draft), content, 0o644); err != nil {
		return err
	}
	if err := os.Rename(m.path(draft), m.path(name)); err != nil {
		return err
	}
	if _, err := log.WriteString(record); err != nil {
		return err
	}
	w.files[name], w.files[w.dir+"/log"] = content, append(w.files[w.dir+"/log"], record...)

	switch n % round {
	case 1:
		return log.Sync()
	case 3:
		delete(w.files, name)
		return os.Remove(m.path(name))
	case 5:
		sent := fmt.Sprint(w.outbox, "/file-", n)
		delete(w.files, name)
		w.files[sent] = content
		return os.Rename(m.path(name), m.path(sent))
	case 7:
		w.records = append(w.records, record)
		return appendTo(m.path(sharedLog), record)
	}
	return nil
}

func appendTo(path, text string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}

// expect checks that a mount shows all that the writer has done, and nothing else.
func (w *writer) expect(t *testing.T, m mount) {
	t.Helper()
	found, files := map[string][]byte{}, os.DirFS(m.Dir)
	for _, dir := range []string{w.dir, w.outbox} {
		entries, err := fs.ReadDir(files, dir)
		must(t, err)
		for _, entry := range entries {
			name := path.Join(dir, entry.Name())
			found[name] = readFile(t, m.path(name))
		}
	}
	for _, name := range sortedSet(slices.AppendSeq(slices.Collect(maps.Keys(found)), maps.Keys(w.files))) {
		got, exists := found[name]
		want, wanted := w.files[name]
		if exists != wanted || !bytes.Equal(got, want) {
			t.Errorf("%s has %d bytes, %.60q, and should have %d, %.60q", m.path(name), len(got), got, len(want), want)
		}
	}
	var records []string
	for line := range strings.Lines(string(readFile(t, m.path(sharedLog)))) {
		if strings.HasPrefix(line, w.dir+" ") {
			records = append(records, line)
		}
	}
	if !slices.Equal(records, w.records) {
		t.Errorf("%s has %q, and should have %q", m.path(sharedLog), records, w.records)
	}
}

// host is a region's mount with its writers: in the global partition, at home, and in another region.
type host struct {
	mount
	region, cache string
	writers       []*writer
	stopped       atomic.Bool
	running       sync.WaitGroup
}

func newHost(c *cluster, region, far string) *host {
	h := &host{region: region, cache: testcluster.TempDir(c.t)}
	h.mount = c.mount(region, "--cache-dir", h.cache)
	partitions := []string{".", region, far}
	for i, partition := range partitions {
		w := &writer{
			dir:    path.Join(partition, "by-"+region),
			outbox: path.Join(partitions[(i+1)%len(partitions)], "sent-by-"+region),
			files:  map[string][]byte{},
		}
		must(c.t, errors.Join(os.Mkdir(h.path(w.dir), 0o755), os.Mkdir(h.path(w.outbox), 0o755)))
		h.writers = append(h.writers, w)
	}
	h.work(c.t)
	return h
}

func (h *host) work(t *testing.T) {
	h.stopped.Store(false)
	for _, w := range h.writers {
		h.running.Go(func() {
			if err := w.run(t, h.mount, &h.stopped); err != nil {
				t.Errorf("a call on the mount in %s has failed: %v", h.region, err)
			}
		})
	}
	t.Cleanup(h.rest)
}

func (h *host) rest() {
	h.stopped.Store(true)
	h.running.Wait()
}

// remount replaces the mount by one of the cluster's current binary. The old one exits with 1 if it has lost anything.
func (h *host) remount(c *cluster) {
	c.t.Helper()
	h.rest()
	h.Stop()
	h.mount = c.mountAt(h.Dir, h.region, "--cache-dir", h.cache)
	h.work(c.t)
}

// load is the work of all hosts.
type load []*host

// await returns when every writer has taken that many more steps. It ends the test if a call has failed.
func (l load) await(t *testing.T, steps int64) {
	t.Helper()
	goals := map[*writer]int64{}
	for _, h := range l {
		for _, w := range h.writers {
			goals[w] = w.steps.Load() + steps
		}
	}
	testcluster.Eventually(t, func() error {
		if t.Failed() {
			t.FailNow()
		}
		for w, goal := range goals {
			if w.steps.Load() < goal {
				return fmt.Errorf("the work in %s has stalled", w.dir)
			}
		}
		return nil
	})
}

func (l load) expect(t *testing.T, m mount) {
	t.Helper()
	for _, h := range l {
		for _, w := range h.writers {
			w.expect(t, m)
		}
	}
}
