package simulation

import (
	"slices"
	"time"

	"globalfs/internal/testing/simulation/history"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// audit looks at what is left once the clients are done, also after a last disaster.
func (w *world) audit() {
	for _, c := range w.clients {
		if !c.process.Dead() {
			c.process.Go(c.leave)
		}
	}
	if w.plan.faults > 0 && w.oneIn(3) {
		w.disaster()
	}
	w.await("every move is decided", func() bool { return w.haveAgreed() && len(w.observer.ahead.Undecided()) == 0 })

	left := slices.DeleteFunc(slices.Clone(w.regions), func(r *region) bool { return r.lost })
	auditor := w.newClient(pick(w, left...).id, history.Strict, 0)
	w.history.Walked = true
	w.complete("every file is read", auditor, func() {
		auditor.global.awaitRegistration()
		auditor.walk(root)
	})
	w.await("the replicas have agreed", w.haveAgreed)
	for _, r := range left {
		t := w.observer.twins[r.id-1]
		want := encode(t.Checkpoint())
		for _, n := range r.nodes {
			if !n.process.Dead() {
				w.observer.compare(n, want)
			}
		}
		w.observer.compareGlobal(t)
		w.observer.checkBlocks(t.Local)
	}
	w.observer.checkBlocks(w.observer.latest(partition.Global))
}

// disaster cuts all power, after which one datacenter of each region, or one region, may never come back.
func (w *world) disaster() {
	w.note("all power is cut")
	if len(w.regions) >= 3 && w.oneIn(2) {
		r := pick(w, w.regions...)
		w.reach(regionLost)
		r.lost = true
		for _, op := range w.history.Ops {
			op.Stranded = op.Transaction != 0 && op.Partition == r.id
		}
		for _, n := range r.nodes {
			n.crash(false)
		}
	} else if r := pick(w, w.regions...); len(r.nodes) >= 3 {
		pick(w, r.nodes...).crash(false)
	}
	w.restart(w.nodes, true, 10*time.Millisecond)
	w.Sleep(10 * time.Millisecond)
}

// haveAgreed reports whether the replicas that run have all applied all that any has.
func (w *world) haveAgreed() bool {
	return !slices.ContainsFunc(w.nodes, func(n *node) bool {
		at := n.host.at
		return !n.process.Dead() && (int(at.Regional) != len(w.observer.twins[n.region-1].log) || int(at.Global) != len(w.observer.globalLog))
	})
}

// walk reads all that is below a directory, as far as its region is left.
func (c *client) walk(dir ref) {
	files, dirs := c.list(&dir)
	for _, k := range append(files, dirs...) {
		c.file(k.ino).Names++
		if home, away := namespace.Away(c.observer.latest(k.partition).Inode(k.ino)); away && c.regions[home-1].lost {
			c.history.Walked = false
		} else if slices.Contains(dirs, k) {
			c.walk(k.ref)
		} else {
			c.read(&k.ref)
		}
	}
}
