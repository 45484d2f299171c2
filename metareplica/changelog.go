package metareplica

import (
	"sort"

	"globalfs/metareplica/state"
)

// A follower that is further behind than this many changes drops its whole cache.
const maxKeptChanges = 1 << 16

// event is an entry that followers are told of.
type event struct {
	index   int64 // in the region's log
	global  bool
	changes []state.Change
}

// changeLog holds the latest events.
type changeLog struct {
	floor  int64 // events up to this index are not known
	events []event
	size   int
}

func (l *changeLog) add(e event) {
	l.events = append(l.events, e)
	for l.size += 1 + len(e.changes); l.size > maxKeptChanges; l.events = l.events[1:] {
		l.floor, l.size = l.events[0].index, l.size-1-len(l.events[0].changes)
		l.events[0] = event{}
	}
}

// last returns the index up to which a follower must have followed to have missed nothing.
func (l *changeLog) last() int64 {
	if len(l.events) == 0 {
		return l.floor
	}
	return l.events[len(l.events)-1].index
}

// after returns the events after an index, and false if some are no longer known.
func (l *changeLog) after(index int64) ([]event, bool) {
	return l.events[sort.Search(len(l.events), func(i int) bool { return l.events[i].index > index }):], index >= l.floor
}
