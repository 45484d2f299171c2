// Package index is a node's part of the record of which mount has which block. It is soft state: in memory,
// bounded, and forgotten unless it is announced again. Nothing relies on it being right, and it knows no block's name.
package index

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

const (
	// Lifetime is how long an announcement holds.
	Lifetime = 3 * time.Minute

	maxEntries       = 1 << 18
	maxEntriesOfATag = 64
)

// Index is safe for concurrent use.
type Index struct {
	region func() partition.ID
	now    func() time.Time
	limit  int

	mu      sync.Mutex
	tags    *simplelru.LRU[peerwire.Tag, []entry] // in the order of their latest announcements, as are the entries
	holders map[peerwire.Mount]*holder
	usage   map[string]int // entries, by certificate
	entries int
}

// holder is a mount that has entries.
type holder struct {
	peerwire.Mount
	hash    uint64
	entries int
	left    bool
}

type entry struct {
	*holder
	attempt   int64        // 0 once it has the block
	partition partition.ID // from which it is fetching
	expires   time.Time
}

// New returns the empty index of a node, which may learn its region later.
func New(region func() partition.ID) *Index {
	tags, _ := simplelru.NewLRU[peerwire.Tag, []entry](math.MaxInt, nil) // it fails only for a size of 0
	return &Index{region: region, now: time.Now, limit: maxEntries, tags: tags, holders: map[peerwire.Mount]*holder{}, usage: map[string]int{}}
}

// live returns a tag's entries, after dropping those that no longer hold and that of one mount.
func (x *Index) live(tag peerwire.Tag, without peerwire.Mount) []entry {
	entries, _ := x.tags.Peek(tag)
	now := x.now()
	isOver := func(e entry) bool { return e.left || now.After(e.expires) || e.Mount == without }
	if !slices.ContainsFunc(entries, isOver) {
		return entries
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool {
		if isOver(e) {
			x.count(e.holder, -1)
		}
		return isOver(e)
	})
	if len(entries) == 0 {
		x.tags.Remove(tag)
	} else {
		x.tags.Add(tag, entries)
	}
	return entries
}

// record makes a mount the latest entry of a tag. One certificate gets at most half of the index.
// The last quarter of that is for fetches and what they bring, or full caches would leave no room to join a rush.
func (x *Index) record(tag peerwire.Tag, mount peerwire.Mount, from partition.ID, attempt int64) {
	x.trim()
	quota := x.limit / 2
	before, _ := x.tags.Peek(tag)
	if attempt == 0 && !slices.ContainsFunc(before, func(e entry) bool { return e.attempt != 0 && e.Mount == mount }) {
		quota -= quota / 4
	}
	entries := x.live(tag, mount)
	if mount.Address == "" || x.usage[mount.Certificate] >= quota {
		return
	}
	if len(entries) == maxEntriesOfATag {
		// A crowd makes room among its own, so that other regions and certificates stay listed.
		oldest := max(0, slices.IndexFunc(entries, func(e entry) bool { return e.Region == mount.Region && e.Certificate == mount.Certificate }))
		x.count(entries[oldest].holder, -1)
		entries = slices.Delete(entries, oldest, oldest+1)
	}
	h := x.holders[mount]
	if h == nil {
		h = &holder{Mount: mount, hash: hashOf(mount)}
		x.holders[mount] = h
	}
	x.count(h, 1)
	x.tags.Add(tag, append(entries, entry{h, attempt, from, x.now().Add(Lifetime)}))
}

// trim makes room for one entry, and drops the tags that have expired.
func (x *Index) trim() {
	for {
		_, entries, found := x.tags.GetOldest()
		if !found || x.entries < x.limit && !x.now().After(entries[len(entries)-1].expires) {
			return
		}
		x.tags.RemoveOldest()
		for _, e := range entries {
			x.count(e.holder, -1)
		}
	}
}

func (x *Index) count(h *holder, change int) {
	x.entries += change
	if h.entries += change; h.entries == 0 && !h.left {
		delete(x.holders, h.Mount)
	}
	if x.usage[h.Certificate] += change; x.usage[h.Certificate] == 0 {
		delete(x.usage, h.Certificate)
	}
}

func (x *Index) withdraw(mount peerwire.Mount) {
	if h := x.holders[mount]; h != nil {
		h.left = true
		delete(x.holders, mount)
	}
}
