package metareplica

import (
	"math"
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/metareplica/state"
)

// An inode can move to a partition that knows nothing of the clients which have it open or locked.
// The leaders see to it that those lose neither the file nor the lock.

// openElsewhere is what a region knows of open files from the clients' reports to the global partition.
type openElsewhere struct {
	open []namespace.Ino // of those that the region has
	seen int64           // the reports cover the moves up to this index of the global log
}

// openElsewhere needs r.mu. A client that this replica has not heard for the time of a lapse does not count,
// as a region that is cut off never learns of the lapse itself.
func (r *Replica) openElsewhere(p *state.Partition) openElsewhere {
	found, global := openElsewhere{seen: math.MaxInt64}, r.machine.Global
	if p == global {
		return found
	}
	r.contacts.eachLive(global, func(k *contact) {
		if k.unheardRounds > lapseRounds {
			return
		}
		found.seen = min(found.seen, k.seen)
		for _, ino := range k.open {
			if p.Inode(ino) != nil {
				found.open = append(found.open, ino)
			}
		}
	})
	return found
}

// past is a partition in the latest rounds, the newest first.
type past [orphanRounds + lapseRounds + 1]struct{ index, lastArrival int64 }

func (h *past) add(p *state.Partition) {
	copy(h[1:], h[:])
	h[0].index, h[0].lastArrival = p.Index(), p.LastArrival()
}

// reapable returns the index up to which orphans are old enough, and are from before any arrival that a client may
// have missed. It waits for such a client no longer than for a lapse.
func (h *past) reapable(seen int64) int64 {
	age := orphanRounds
	for age < len(h)-1 && h[age].lastArrival > seen {
		age++
	}
	return h[age].index
}

// wouldDropLocks reports whether a rename carries a lock of a client that has yet to register at the destination,
// where the lock would be dropped. The region then keeps its vote back, while the client's standing sends it there.
func (r *Replica) wouldDropLocks(move metawire.MoveID) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	r.contacts.mu.Lock()
	defer r.contacts.mu.Unlock()
	from, to, lockers := r.machine.MovingLocks(move)
	return slices.ContainsFunc(lockers, func(client metawire.ClientID) bool {
		k := r.contacts.of(from, client)
		tells := k.seen == 0 || len(k.registeredIn) > 0
		return tells && !slices.Contains(k.registeredIn, int16(to))
	})
}
