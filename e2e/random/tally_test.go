package random

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
)

// Situations come about only when several steps meet. The three modes together must reach each of them.
const (
	seesUnsynced          = "a look at a file with unsynced stores"
	changesDirty          = "a call changes a dirty page"
	changesDirtyElsewhere = "a call changes a page that another mount has dirty"
	storesBesideWrite     = "a store to a page that another mount has changed"
	storesFar             = "a store in another region's partition"
	followsOthers         = "a mapping follows another mount"
	usesMoved             = "a descriptor is used after a move"
	usesUnlinked          = "a descriptor is used after an unlink"
	usesCues              = "a descriptor under a cue is used"
	meetsLock             = "a lock is refused"
	closeEndsLock         = "a close ends a lock"
	mayReadThePast        = "a mount that may be behind reads"
)

var situations = []string{
	seesUnsynced, changesDirty, changesDirtyElsewhere, storesBesideWrite, storesFar, followsOthers,
	usesMoved, usesUnlinked, usesCues, meetsLock, closeEndsLock, mayReadThePast,
}

// tally counts what the runs have reached.
type tally struct {
	mu     sync.Mutex
	counts map[string]int
}

func (c *tally) add(what string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts == nil {
		c.counts = map[string]int{}
	}
	c.counts[what]++
}

func (c *tally) demand(t *testing.T, wanted ...string) {
	for _, what := range wanted {
		if c.counts[what] == 0 {
			t.Errorf("no run has reached %q", what)
		}
	}
}

func (c *tally) String() string {
	var parts []string
	for _, what := range slices.Sorted(maps.Keys(c.counts)) {
		parts = append(parts, fmt.Sprint(what, " ", c.counts[what]))
	}
	return strings.Join(parts, ", ")
}
