package campaign

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"globalfs/internal/dev/devdir"
)

// watch knows what is under way in the cluster.
type watch struct {
	dir devdir.Dir

	mu    sync.Mutex
	calls map[*underWay]bool
}

// underWay is one rename, transaction, sweep or checkpoint.
type underWay struct {
	activity activity
	involves []string // processes, and regions whose link it needs
	aborted  bool     // a rename's, by its mount's death
	file     string   // a checkpoint's, which has this name only until it is complete
}

// begin notes a call that this process makes, until end is given its outcome.
func (w *watch) begin(a activity, involves []string) (end func(error)) {
	call := &underWay{activity: a, involves: involves}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.calls[call] = true
	return func(err error) {
		w.mu.Lock()
		defer w.mu.Unlock()
		delete(w.calls, call)
		call.aborted = errors.Is(err, syscall.ECONNABORTED)
	}
}

// involving returns what is under way at any of the targets.
func (w *watch) involving(targets []string) (found []*underWay) {
	for _, target := range targets {
		for _, file := range unfinishedCheckpoints(w.dir.Join("data", target, "meta", "checkpoint.tmp*")) {
			found = append(found, &underWay{activity: checkpointing, file: file})
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	for call := range w.calls {
		if overlap(call.involves, targets) {
			found = append(found, call)
		}
	}
	return found
}

func unfinishedCheckpoints(pattern string) []string {
	files, _ := filepath.Glob(pattern) // a pattern that is malformed finds nothing, and the report shows that
	return files
}

// still returns the activities of those that have not ended, or that a mount's death has ended.
func (w *watch) still(earlier []*underWay) (found []activity) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, u := range earlier {
		if (w.calls[u] || u.aborted || u.file != "" && len(unfinishedCheckpoints(u.file)) > 0) && !slices.Contains(found, u.activity) {
			found = append(found, u.activity)
		}
	}
	return found
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(name string) bool { return slices.Contains(b, name) })
}
