package core

import (
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"
)

// A replica whose disk hangs still answers heartbeats, so no election replaces it. Yet it applies nothing,
// and as a regional leader it relays nothing. So it hands its rings over, and stands for none.

// Disk is how the writes to a replica's logs are going.
type Disk int32

// While its disk is late, a replica falls behind the others. Once that hangs, it gives up leading.
const (
	DiskWorks Disk = iota
	DiskIsLate
	DiskHangs
)

const (
	// Its mounts must have time to turn elsewhere before updates stop waiting for them.
	lateTicks = 8
	// A disk hangs once a write has taken twice as long as its slowest recent one, within these bounds in ticks.
	minHangTicks = 30
	maxHangTicks = 100
	// A slow write is recent for this many ticks.
	slowWriteMemory = 3000
	// The other replicas must store a probe in this share of the time that the leader's write has taken.
	// Otherwise all disks are slow, and a new leader would not help.
	probeShare = 4
)

// diskWatch times the writes to both logs.
type diskWatch struct {
	waited  [2]int // by ring, for the write under way
	slowest int
	forget  int // ticks until slowest is no longer recent
	state   Disk
}

func (d *diskWatch) hangs() bool { return d.state == DiskHangs }

func (d *diskWatch) longestWait() int { return max(d.waited[Regional], d.waited[Global]) }

func (d *diskWatch) written(ring Ring) {
	took := d.waited[ring]
	d.waited[ring] = 0
	if took <= maxHangTicks && 2*took > d.slowest {
		d.slowest, d.forget = max(d.slowest, took), slowWriteMemory
	}
}

func (r *Replica) watchDisk() {
	d := &r.disk
	for which, g := range r.rings {
		if len(g.writing) > 0 {
			d.waited[which]++
		}
	}
	d.forget = max(d.forget-1, 0)
	if d.forget == 0 {
		d.slowest = 0
	}
	state := DiskWorks
	if d.longestWait() >= min(max(2*d.slowest, minHangTicks), maxHangTicks) {
		state = DiskHangs
	} else if d.longestWait() >= lateTicks {
		state = DiskIsLate
	}
	if state != d.state {
		d.state = state
		r.host.DiskChanged(state)
	}
	for _, g := range r.rings {
		g.tickResignation()
	}
}

// resignation is how a leader whose disk hangs finds a successor. It appends an empty entry, the probe,
// which only disks that work can commit.
type resignation struct {
	term  uint64
	probe uint64 // its index, or 0
	age   int    // of the probe
	rest  int    // ticks until the next one
}

func (g *ring) tickResignation() {
	s, disk := &g.resignation, &g.replica.disk
	if !disk.hangs() || !g.leads() || s.term != g.state.Term {
		*s = resignation{term: g.state.Term}
		return
	}
	switch {
	case s.rest > 0:
		s.rest--
	case s.probe == 0:
		// It passes the queue of proposals, which may be held up for good.
		err := g.raft.Step(&raftpb.Message{Type: raftpb.MsgProp.Enum(), From: &g.self, Entries: []*raftpb.Entry{{}}})
		if err == nil {
			s.probe, s.age = g.appended+1, 0
		}
	case g.state.Commit < s.probe:
		s.age++
	default:
		successor := g.successorWith(s.probe)
		s.probe, s.rest = 0, handoverInterval
		if successor != 0 && probeShare*s.age <= disk.longestWait() {
			g.raft.TransferLeader(successor)
			s.rest = 2 * timings[g.which].timeout
		}
	}
}

// successorWith returns the best other voter that has stored an entry, or 0.
func (g *ring) successorWith(index uint64) (best uint64) {
	merit := func(id uint64) (points int) {
		if g.regroup.wanted.Votes(id) {
			points += 2
		}
		if g.replica.layout.isPreferred(id) {
			points++
		}
		return points
	}
	g.raft.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		if id != g.self && !p.IsLearner && p.Match >= index && (best == 0 || merit(id) > merit(best)) {
			best = id
		}
	})
	return best
}
