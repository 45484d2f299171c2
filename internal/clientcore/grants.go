package clientcore

import (
	"maps"
	"slices"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

const (
	// Grants go back when the client has made no update in their partition for this long.
	idleRelease = 3 * time.Second
	// Past this many grants all go back, to be asked for again as needed.
	maxGrants = 1024
)

// holdings are a client's grants in one partition.
type holdings struct {
	active    map[metawire.GrantID]bool
	releasing map[metawire.GrantID]bool // a reply still to come may name one of these
	recalled  []metawire.GrantID

	lastUpdate      time.Time
	lastWrittenBack int64 // a ticket
	// exclusive counts the queued commands that may change held inodes in ways not yet known here.
	// While there are any nothing is written back, and blocked counts those who wait for that.
	exclusive, blocked int
}

func (h *holdings) reset() {
	h.active, h.releasing, h.recalled = map[metawire.GrantID]bool{}, map[metawire.GrantID]bool{}, nil
	h.exclusive = 0
}

func (p *part) wantsGrants() bool { return p.cache != nil && !p.client.options.NoDelegations }

func (p *part) noteGrant(id metawire.GrantID) {
	h := &p.holdings
	if !h.releasing[id] {
		h.active[id], h.lastUpdate = true, time.Now()
	}
	if p.release(h.recalled); len(h.active) > maxGrants {
		p.releaseAll()
	}
}

// noteRecalled is called for each reply of the change stream, so also while nothing happens.
func (p *part) noteRecalled(recalled []metawire.GrantID) {
	h := &p.holdings
	h.recalled = recalled
	p.client.counters.recalls.Add(uint64(p.release(recalled)))
	if len(h.active) > 0 && time.Since(h.lastUpdate) > idleRelease {
		p.releaseAll()
	}
}

func (p *part) releaseAll() { p.release(slices.Collect(maps.Keys(p.holdings.active))) }

// release stops using grants now, and gives them back behind all that is queued. It returns how many.
func (p *part) release(ids []metawire.GrantID) int {
	h := &p.holdings
	var grants []metawire.GrantID
	for _, id := range ids {
		if h.active[id] {
			delete(h.active, id)
			h.releasing[id], grants = true, append(grants, id)
		}
	}
	if len(grants) > 0 {
		p.enqueue(&metawire.Command{Op: &metawire.Op{Release: &metawire.Release{Grants: grants}}, Caller: &namespace.Caller{}}, nil)
	}
	return len(grants)
}

func (p *part) noteReleased(ids []metawire.GrantID) {
	for _, id := range ids {
		delete(p.holdings.releasing, id)
	}
}
