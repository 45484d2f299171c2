package core

// timing is a ring's pace, in ticks.
type timing struct {
	heartbeat    int
	timeout      int // of silence, after which a leader counts as lost
	turn         int // between the campaigns of two voters: long enough for the first to win
	barrierRetry int
}

// These suit a tick of 100 ms, and round trips between regions of up to about 150 ms.
var timings = [2]timing{
	Regional: {heartbeat: 2, timeout: 12, turn: 2, barrierRetry: 4},
	Global:   {heartbeat: 5, timeout: 30, turn: 4, barrierRetry: 10},
}

// election times a follower in Raft's place, whose timer is random and never runs out on a learner.
// Voters stand in a fixed order instead, which splits fewer votes and puts the preferred region first.
type election struct {
	timing
	rank    int // -1 for a learner
	silence int // ticks since the last word from a leader, or the start of a term
	standAt int
	backoff int
}

// newElection does not wait out the timeout. If there is a leader, the pre-vote fails and does no harm.
func newElection(pace timing, rank int) election {
	e := election{timing: pace, rank: rank}
	e.reset()
	e.silence = e.timeout
	return e
}

func (e *election) reset() {
	e.silence, e.standAt, e.backoff = 0, e.timeout+1+e.rank*e.turn, e.turn
}

func (e *election) setRank(rank int) {
	e.standAt, e.rank = e.standAt+(rank-e.rank)*e.turn, rank
}

// tick reports whether it is this replica's turn to stand.
func (e *election) tick() bool {
	if e.silence++; e.rank < 0 || e.silence < e.standAt {
		return false
	}
	// The rank keeps two voters from colliding twice.
	e.standAt, e.backoff = e.silence+e.backoff+e.rank, min(e.backoff+1, e.timeout)
	return true
}

func (g *ring) tickElection() {
	if g.leads() {
		g.election.reset()
		g.raft.Tick()
		return
	}
	stand := g.election.tick()
	if g.election.silence >= g.election.timeout && g.leader != 0 {
		_ = g.raft.ForgetLeader() // only a proposal can be refused
	}
	if stand && !g.replica.disk.hangs() {
		_ = g.raft.Campaign()
	}
}
