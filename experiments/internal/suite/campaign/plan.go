package campaign

import (
	"math/rand/v2"
	"time"

	"globalfs/internal/dev/devdir"
)

const (
	meanInterval = 2 * time.Second
	// Most faults last up to shortFault, which is about as long as an election. One in ten lasts up to longFault,
	// after which calls have failed. None lasts until a mount is fenced.
	shortFault = 3 * time.Second
	longFault  = 18 * time.Second
	// Every so many faults, one kills everything.
	blackoutPeriod = 50
)

// victim is a kind of target.
type victim string

const (
	aNode      victim = "a node"
	aLeader    victim = "a leader"
	aMount     victim = "a mount"
	aRegion    victim = "a region"
	everything victim = "everything"
)

// activity is something that a fault can land in the middle of.
type activity string

const (
	renaming      activity = "a rename across partitions"
	transacting   activity = "a transaction across partitions"
	checkpointing activity = "a checkpoint"
	collecting    activity = "a collection"
)

var activities = []activity{renaming, transacting, checkpointing, collecting}

// kind is a row of the report.
type kind struct {
	Action devdir.Action `json:"action"`
	Victim victim        `json:"victim"`
}

// kinds has each as often as it should be chosen.
var kinds = []kind{
	{devdir.Kill, aNode}, {devdir.Kill, aNode}, {devdir.Kill, aLeader}, {devdir.Kill, aMount}, {devdir.Kill, aRegion},
	{devdir.Pause, aNode}, {devdir.Pause, aLeader}, {devdir.Pause, aMount},
	{devdir.Cut, aRegion}, {devdir.Cut, aRegion},
}

// fault is what the seed decides. Who leads, and who is busy with what, depends on the run.
type fault struct {
	kind
	after, lasts time.Duration
	aim          activity // waits for this, if set
	choice       uint64   // among the possible targets
}

func plan(seed uint64, count int) []fault {
	random := rand.New(rand.NewPCG(seed, 0))
	upTo := func(limit time.Duration) time.Duration { return time.Duration(random.Int64N(int64(limit))) }
	faults := make([]fault, count)
	for i := range faults {
		f := fault{kind: kinds[random.IntN(len(kinds))], after: upTo(2 * meanInterval), lasts: upTo(shortFault), choice: random.Uint64()}
		if random.IntN(10) == 0 {
			f.lasts = upTo(longFault)
		}
		switch aim := activities[random.IntN(len(activities))]; {
		case (count-1-i)%blackoutPeriod == 0:
			f.kind = kind{devdir.Kill, everything}
		case f.Victim == aNode, f.Victim == aLeader, aim == renaming, aim == transacting && f.Victim == aRegion:
			f.aim = aim
		}
		faults[i] = f
	}
	return faults
}
