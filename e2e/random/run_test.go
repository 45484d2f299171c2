package random

import (
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"net/rpc"
	"os"
	"slices"
	"time"

	"globalfs/internal/dev/devdir"
)

const (
	mounts = 3
	global = "global"

	maxNamed, maxUnlinked, maxDescriptors, maxMappings = 6, 2, 30, 10

	// aLittleLater bounds the wait for what is not promised at once.
	aLittleLater = 30 * time.Second
)

var regions = [mounts]string{"us-west", "us-east", "eu-west"}

// A mount is an index of regions.
type mount int

func (m mount) String() string { return regions[m] }

// run is the worker's state: the model, and the real descriptors and mappings.
type run struct {
	settings
	supervisor *rpc.Client
	cluster    devdir.Dir
	// random decides the steps. Nothing that depends on timing may draw from it.
	random *rand.Rand
	step   int
	began  time.Time

	dirs        []*directory
	files       []*file
	descriptors []*descriptor
	mappings    []*mapping
	numbers     int // of all that the story names

	// The work tends to stay with one file, mount and offset, as faults sit where steps meet.
	file  *file
	mount mount
	spot  int

	contact
	background
}

func newRun(s settings, supervisor *rpc.Client) *run {
	mode := fnv.New64()
	mode.Write([]byte(s.Mode))
	return &run{settings: s, supervisor: supervisor, cluster: devdir.Dir(s.Cluster), random: rand.New(rand.NewPCG(s.Seed, mode.Sum64())), began: time.Now()}
}

func (r *run) play() {
	r.makeBeacons()
	r.makeDirectories()
	looking := slices.DeleteFunc(newDeck(r.kinds()), func(k kind) bool { return k.traits&looks == 0 })
	var deck []kind
	for r.step = 1; r.step <= r.Steps; r.step++ {
		if len(deck) == 0 {
			deck = newDeck(r.kinds())
			r.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		r.tidy()
		r.take(deck[0])
		deck = deck[1:]
		if len(looking) > 0 && len(r.mountsOf(r.file)) > 0 {
			pick(r, looking).step(r, r.file, r.mountFor(r.file, 50))
		}
		r.awaitTasks(func(t task) bool { return t.lastStep <= r.step })
		r.regainContact()
	}
	r.finish()
}

func (r *run) take(k kind) {
	fit := filter(r.files, func(f *file) bool { return f.dir != nil || k.traits&byName == 0 })
	if !slices.Contains(fit, r.file) || r.chance(20) {
		r.file = pick(r, fit)
	}
	r.mount = r.mountFor(r.file, 65)
	r.tell("== %s: %s", k.name, r.file.describe())
	k.step(r, r.file, r.mount)
	r.reach(k.name)
}

// mountFor returns a mount that can reach the file: with that chance, the one that made the last step.
func (r *run) mountFor(f *file, percent int) mount {
	able := r.mountsOf(f)
	if slices.Contains(able, r.mount) && r.chance(percent) {
		return r.mount
	}
	return pick(r, able)
}

// mountsOf returns the mounts that can reach a file, and a paused one only if there is no other.
func (r *run) mountsOf(f *file) (able []mount) {
	for m := range mount(mounts) {
		if f.dir != nil || len(r.descriptorsOf(f, m)) > 0 {
			able = append(able, m)
		}
	}
	if running := filter(able, func(m mount) bool { return !r.isPaused(m) }); len(running) > 0 {
		return running
	}
	return able
}

// tidy keeps the numbers of all things within bounds.
func (r *run) tidy() {
	for len(r.named()) < 2 {
		r.createOne(nil, r.mount)
	}
	for len(r.named()) > maxNamed {
		r.unlink(pick(r, r.named()), r.mount)
	}
	for len(r.descriptors) > maxDescriptors {
		r.close(pick(r, r.descriptors))
	}
	for len(r.mappings) > maxMappings {
		r.munmap(pick(r, r.mappings))
	}
	unlinked := filter(r.files, func(f *file) bool { return f.dir == nil })
	for i, f := range unlinked {
		if len(r.mountsOf(f)) == 0 || len(unlinked)-i > maxUnlinked {
			r.letGo(f)
			r.files = remove(r.files, f)
		}
	}
}

// letGo reads a file through each of its mappings and descriptors, and ends them.
func (r *run) letGo(f *file) {
	for _, p := range filter(r.mappings, func(p *mapping) bool { return p.file == f }) {
		r.catchUp(p.mount)
		r.checkMapped(p, span{0, f.sizeKnownTo(p.view)})
		r.munmap(p)
	}
	for _, d := range filter(r.descriptors, func(d *descriptor) bool { return d.file == f }) {
		r.catchUp(d.mount)
		r.checkAttributes(d)
		if readable.allows(d.flags) {
			r.checkRead(d, span{0, maxSize})
		}
		r.close(d)
	}
}

func (r *run) finish() {
	r.tell("== the end")
	r.awaitTasks(func(task) bool { return true })
	for _, f := range r.files {
		r.letGo(f)
	}
	for m := range mount(mounts) {
		for _, f := range r.named() {
			r.list(f, m)
			r.open(f, view{mount: m}, os.O_RDONLY)
			r.letGo(f)
		}
	}
	r.command("fsck", "--config", r.cluster.ClusterFile())
}

// tell comes before each call, so the story ends with the one that failed or hangs.
func (r *run) tell(format string, args ...any) {
	r.noteDelay()
	line := fmt.Sprintf("%4d %7.3fs  ", r.step, time.Since(r.began).Seconds()) + fmt.Sprintf(format, args...)
	r.must(r.supervisor.Call("Supervisor.Tell", line, nil))
}

func (r *run) reach(what string) { r.must(r.supervisor.Call("Supervisor.Reach", what, nil)) }

func (r *run) reachIf(reached bool, what string) {
	if reached {
		r.reach(what)
	}
}

func (r *run) fail(format string, args ...any) {
	fmt.Fprintf(os.Stderr, "WRONG at step %d: %s\n", r.step, fmt.Sprintf(format, args...))
	os.Exit(1)
}

func (r *run) must(err error) {
	if err != nil {
		r.fail("%v", err)
	}
}

// expect checks the result of a call that returns a count or an offset.
func (r *run) expect(want int) func(got int, err error) {
	return func(got int, err error) {
		r.must(err)
		if got != want {
			r.fail("it returned %d, want %d", got, want)
		}
	}
}

// soon repeats a check until it passes.
func (r *run) soon(check func() error) {
	deadline := time.Now().Add(aLittleLater)
	for delay := time.Millisecond; ; delay = min(2*delay, 50*time.Millisecond) {
		late, err := time.Now().After(deadline), check()
		if err == nil {
			return
		}
		if late {
			r.fail("still after %v: %v", aLittleLater, err)
		}
		time.Sleep(delay)
	}
}

func (r *run) number() int {
	r.numbers++
	return r.numbers
}
