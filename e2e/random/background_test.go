package random

import (
	"fmt"
	"net/rpc"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"globalfs/internal/dev/devdir"
)

const (
	// A mount that is silent for 30 s loses its locks and its unlinked files.
	longestPause = 20 * time.Second
	// A call waits for a partition for 15 s, and less once it has been out of reach for 10 s.
	longestNodePause = 5 * time.Second
)

// A slot has one task at a time.
type slot int

const (
	placing slot = iota
	collecting
	pausing
)

// A task is a command that runs beside the next steps.
type task struct {
	slot     slot
	lastStep int
	what     string
	call     *rpc.Call
}

type background struct {
	tasks  []task
	paused string // the process, while a task is pausing
}

func (r *run) describe(args []string) string {
	return strings.ReplaceAll(strings.Join(args, " "), r.Cluster+"/", "")
}

func (r *run) command(args ...string) {
	r.tell("globalfs %s", r.describe(args))
	r.must(r.supervisor.Call("Supervisor.Run", Command{Args: args}, nil))
}

func (r *run) start(s slot, steps int, command Command) {
	what := r.describe(command.Args)
	r.tell("globalfs %s, in %v, beside the next %d steps", what, command.After, steps)
	r.tasks = append(r.tasks, task{s, r.step + steps, what, r.supervisor.Go("Supervisor.Run", command, nil, nil)})
}

func (r *run) awaitTasks(due func(task) bool) {
	for _, t := range filter(r.tasks, due) {
		r.tell("wait for globalfs %s", t.what)
		r.must((<-t.call.Done).Error)
		r.tasks = remove(r.tasks, t)
		if t.slot == pausing {
			r.paused, r.trouble = "", time.Now()
		}
	}
}

func (r *run) awaitSlot(s slot) { r.awaitTasks(func(t task) bool { return t.slot == s }) }

func (r *run) isPausing() bool { return r.paused != "" }

// isPaused reports whether steps should keep away from a mount. One that can't just waits.
func (r *run) isPaused(m mount) bool {
	return r.paused == devdir.MountName(m.String()) || r.Nodes == 1 && r.paused == nodeName(m, 0)
}

func nodeName(m mount, index int) string { return fmt.Sprintf("%v-%c", m, 'a'+index) }

// somePlacement is a placement of the tree with the file.
func (r *run) somePlacement(f *file, m mount) Command {
	return r.placement(m, f.dir.top(), pick(r, remove(partitions, f.dir.top().partition)))
}

// placement returns the command that moves a tree, and moves it in the model.
func (r *run) placement(m mount, dir *directory, to string) Command {
	r.awaitSlot(placing)
	r.catchUp(m)
	dir.partition = to
	for _, each := range r.named() {
		if each.dir.top() == dir {
			each.moves++
		}
	}
	return Command{Args: []string{"place", r.pathOf(view{mount: m}, dir, ""), dir.partition}}
}

func (r *run) place(f *file, m mount) { r.start(placing, r.random.IntN(6), r.somePlacement(f, m)) }

// placeWhileLocking has all mounts contend for a lock while its file moves. One has it at a time.
func (r *run) placeWhileLocking(f *file, m mount) {
	var rivals []*descriptor
	for _, each := range r.mountsOf(f) {
		rivals = append(rivals, r.descriptor(f, each, writable))
	}
	each, command := r.freeLock(f, rivals...), r.somePlacement(f, m)
	var done, held atomic.Bool
	var group sync.WaitGroup
	for i, d := range rivals {
		r.tell("%v: %v and unlock, all the time", d, each[i])
		group.Go(func() {
			for !done.Load() {
				r.must(setLock(d, each[i], true))
				if held.Swap(true) {
					r.fail("%v has got a lock that another holds", d)
				}
				time.Sleep(time.Millisecond)
				held.Store(false)
				r.must(setLock(d, each[i].unlock(), false))
			}
		})
		r.updated(d.mount)
	}
	r.command(command.Args...)
	done.Store(true)
	group.Wait()
}

func (r *run) gc(*file, mount) {
	r.awaitSlot(collecting)
	r.awaitSlot(pausing) // it fails if a node does not answer
	r.start(collecting, 60, Command{Args: []string{"gc", "--config", r.cluster.ClusterFile()}})
}

func (r *run) pause(process string, limit time.Duration) {
	r.awaitSlot(pausing)
	// The others could not see what a silent mount has only written back.
	for m := range mount(mounts) {
		r.commit(m)
	}
	r.catchUpAll()
	r.command("fault", "pause", process, "--dev", r.Cluster)
	r.paused, r.trouble = process, time.Now()
	length := limit * time.Duration(pick(r, []int{30, 100, 100})) / 100
	r.start(pausing, 12, Command{After: length, Args: []string{"fault", "resume", process, "--dev", r.Cluster}})
}

// pauseMount stops a mount that has the file open. Another may then move the file, and unlink it.
func (r *run) pauseMount(f *file, m mount) {
	r.descriptor(f, m, readable)
	r.pause(devdir.MountName(m.String()), r.Pause)
	r.mount = r.someRunningMount()
	if r.chance(70) && r.takes("rename") {
		r.rename(f, r.mount)
	}
	if r.chance(70) && r.takes("unlink") {
		r.descriptor(f, r.mount, readable)
		r.unlink(f, r.mount)
	}
}

func (r *run) pauseNode(_ *file, m mount) {
	r.awaitSlot(collecting)
	r.pause(nodeName(m, r.random.IntN(r.Nodes)), min(r.Pause, longestNodePause))
}
