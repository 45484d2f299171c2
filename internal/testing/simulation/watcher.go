package simulation

import (
	"slices"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// watcher is a program that is told, outside the file system, of each update as it returns, and looks at once.
// It reads the latest files from the newest back, which is when an effect may show without its cause.
type watcher struct {
	*client
	news  []known
	fresh bool
	found map[namespace.Ino]*ref
}

func (w *world) startWatcher(c *client) {
	k := &watcher{client: c, found: map[namespace.Ino]*ref{}}
	w.watchers, c.sluggishness = append(w.watchers, k), pick(w, 0, 30*time.Millisecond, 500*time.Millisecond)
	c.run(k.watch)
}

func (w *world) announce(file *known) {
	for _, k := range w.watchers {
		news := *file
		k.process.After(0, func() {
			k.news = slices.DeleteFunc(k.news, func(old known) bool { return old.ino == news.ino })
			k.news, k.fresh = append(k.news[max(0, len(k.news)-2):], news), true
		})
	}
}

func (k *watcher) watch() {
	for k.Wait(k.commons.workEnd, func() bool { return k.fresh }) && k.Now() < k.commons.workEnd {
		k.fresh = false
		for _, file := range slices.Backward(slices.Clone(k.news)) {
			if at := k.find(file); at != nil {
				k.read(at)
			}
		}
		if k.oneIn(4) { // or no grant would ever last
			k.Sleep(k.between(0, k.plan.rest))
		}
	}
}

// find looks in the file's directory, as what a client has only heard of need not be there for it yet.
func (k *watcher) find(file known) *ref {
	if k.found[file.ino] == nil || k.oneIn(4) {
		if dir, _ := k.view(&file.dir, metawire.Want_ENTRIES); dir != nil && entryNamed(dir, file.name) != nil {
			k.found[file.ino] = &ref{file.dir.partition, file.ino}
		}
	}
	return k.found[file.ino]
}
