package simulation

import "time"

// Event is something that a run should reach now and then, or it would show little.
type Event string

// Events are all the kinds that are counted.
var Events []Event

func event(name Event) Event {
	Events = append(Events, name)
	return name
}

var (
	reelection      = event("leaders elected after the first")
	powerCut        = event("power cuts of a node")
	leaderHung      = event("leaders whose disk hung")
	checkpointTaken = event("checkpoints taken")
	checkpointSent  = event("checkpoints sent")
	regionLost      = event("regions lost for good")
	upgraded        = event("upgrades")
	stateCompared   = event("states compared")

	appended     = event("appends")
	writtenBack  = event("updates written back")
	noRoom       = event("updates refused for want of memory")
	repeated     = event("batches repeated")
	early        = event("batches that came early")
	readCached   = event("reads from a cache")
	readFetched  = event("reads from a replica")
	readUnsure   = event("reads past a silent holder")
	readOrphan   = event("reads of an open orphan")
	streamReset  = event("change streams reset")
	recalled     = event("grants recalled")
	lapsed       = event("clients lapsed")
	fenced       = event("clients fenced")
	updateLost   = event("written-back updates lost")
	clientCrash  = event("client crashes")
	localWhenCut = event("local calls in a cut-off region")

	prepared    = event("moves and transactions prepared")
	farVote     = event("votes asked of another region")
	moved       = event("moves done")
	transferred = event("trees placed by a transfer")
	moveRetried = event("moves refused")
	moveAborted = event("moves and transactions aborted")

	transacted       = event("transactions in one ring")
	coordinated      = event("transactions over several partitions")
	transactedToRead = event("read-only transactions")
	carried          = event("files renamed between partitions in a transaction")
	conflicted       = event("transactions that found a change")
	pasted           = event("pastes by reference")
	sliceCollected   = event("slices found collected")

	reaped       = event("orphans reaped")
	epochStarted = event("epochs started")
	stampRefused = event("stamps refused")
	swept        = event("blocks swept")
)

// reach counts an event, and springs the faults that lie in wait for it.
func (w *world) reach(e Event) {
	w.reached[e]++
	for _, spring := range w.ambushes[e] {
		w.fate.After(w.between(0, pick(w, time.Millisecond, 100*time.Millisecond)), spring)
	}
	delete(w.ambushes, e)
}

func (w *world) ambush(e Event, spring func()) { w.ambushes[e] = append(w.ambushes[e], spring) }
