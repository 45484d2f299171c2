// Package simulation runs a cluster of several regions, its clients and its faults from one seed, and
// checks the guarantees. The same seed always gives the same run.
//
// The rings, their logs and checkpoints, the state machine and the metadata server are the product's own
// code. The network, disks, clocks, block stores and clients are models. docs/testing.md says more.
package simulation

import (
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime/debug"
	"time"

	"github.com/cespare/xxhash/v2"

	"globalfs/internal/cluster/config"
	"globalfs/internal/testing/simulation/history"
	"globalfs/internal/testing/simulation/schedule"
	"globalfs/partition"
)

// The checks that need more than the clients' history.
const (
	agreement  = "agreement"
	liveBlocks = "live blocks"
	progress   = "progress"
	noCrash    = "no crash"
)

// Result is how a run went.
type Result struct {
	Reached   map[Event]int
	Simulated time.Duration
	// Trace is a hash of every entry that every replica applied, with its time, and of what clients saw.
	Trace uint64
}

// world is one run.
type world struct {
	schedule.Schedule
	random *rand.Rand
	plan   plan
	fate   *schedule.Process // of what is not part of the cluster

	cluster  *config.Cluster
	regions  []*region // by id, from 1
	nodes    []*node   // by id, from 1
	clients  []*client
	workers  []*client // those that run the workload now
	watchers []*watcher
	network  network
	observer observer
	commons  commons

	history  history.History
	reached  map[Event]int
	ambushes map[Event][]func()
	trace    *xxhash.Digest
	log      io.Writer
	ended    bool
	failure  error
}

type region struct {
	id     partition.ID
	nodes  []*node
	blocks *blockStore
	lost   bool
}

// Run runs a seed. The error is a *history.Violation. If log is not nil, it is told all that happens.
func Run(seed uint64, log io.Writer) (Result, error) { return newWorld(seed, log).run() }

func newWorld(seed uint64, log io.Writer) *world {
	w := &world{random: rand.New(rand.NewPCG(seed, 0)), reached: map[Event]int{}, ambushes: map[Event][]func(){}, trace: xxhash.New(), log: log}
	w.plan = w.drawPlan()
	return w
}

func (w *world) run() (result Result, err error) {
	defer w.Close()
	defer func() {
		if cause := recover(); cause != nil {
			err = cmp.Or(w.failure, history.Violated(noCrash, "%v\n%s", cause, debug.Stack()))
		}
		result = Result{w.reached, w.Now(), w.trace.Sum64()}
	}()
	w.build()
	w.fate.Go(w.play)
	for !w.ended && w.failure == nil {
		w.Step()
	}
	if w.failure != nil {
		return result, w.failure
	}
	return result, w.history.Check()
}

func (w *world) build() {
	w.fate, w.cluster = w.NewProcess(), &config.Cluster{Copies: 1}
	w.history = history.History{Files: map[history.FileID]*history.File{}, Recovery: 7*time.Second + 60*w.plan.tick}
	w.note("%+v", w.plan)
	for i, size := range w.plan.layout {
		r := &region{id: partition.ID(i + 1)}
		described := config.Region{ID: r.id, Name: fmt.Sprint("region", r.id)}
		for range size {
			self := config.Node{ID: config.NodeID(len(w.nodes) + 1), Region: r.id, Metadata: true, Blocks: true}
			self.Name, self.Datacenter = fmt.Sprint("node", self.ID), fmt.Sprint(self.ID)
			n := w.newNode(self)
			w.nodes, r.nodes, described.Nodes = append(w.nodes, n), append(r.nodes, n), append(described.Nodes, self)
		}
		r.blocks = w.newBlockStore(r.id)
		w.regions, w.cluster.Regions = append(w.regions, r), append(w.cluster.Regions, described)
	}
	w.observer = newObserver(w)
	for _, n := range w.nodes {
		n.start()
	}
}

func (w *world) regionOf(id partition.ID) *region { return w.regions[id-1] }

func (w *world) fail(check, format string, args ...any) {
	w.failure = cmp.Or(w.failure, history.Violated(check, "at %v, "+format, append([]any{w.Now()}, args...)...))
}

func (w *world) note(format string, args ...any) {
	if w.log != nil {
		fmt.Fprintf(w.log, "%11.6f %s\n", w.Now().Seconds(), fmt.Sprintf(format, args...))
	}
}

func (w *world) oneIn(n int) bool { return w.random.IntN(n) == 0 }

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.random.Int64N(int64(most-least)+1))
}

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

// until waits without a deadline.
func (w *world) until(holds func() bool) { w.Wait(schedule.Never, holds) }

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}
