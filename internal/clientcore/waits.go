package clientcore

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// cause is what a call can wait for. One that ends in a space is followed by a partition's or region's name.
type cause string

const (
	forCommit  cause = "updates to be stored, committed and seen in "
	forReplica cause = "a replica, or a delegation that it recalls, in "
	forBlocks  cause = "blocks of "
	forStream  cause = "the change stream"
	forVotes   cause = "the partitions' votes"
	forOthers  cause = "another client's delegation, move or transaction"
)

// Waits adds up what one call has waited for. A context that answers WaitsKey{} with one has it filled in.
type Waits struct {
	mu    sync.Mutex
	spent []spent
}

// WaitsKey is the key of a *Waits in a context.
type WaitsKey struct{}

type spent struct {
	cause cause
	where string
	time  time.Duration
}

// noteWait is deferred with the time at which a wait begins.
func noteWait(ctx context.Context, cause cause, where string, since time.Time) {
	w, _ := ctx.Value(WaitsKey{}).(*Waits)
	if w == nil {
		return
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.IndexFunc(w.spent, func(s spent) bool { return s.cause == cause && s.where == where })
	if i < 0 {
		i, w.spent = len(w.spent), append(w.spent, spent{cause: cause, where: where})
	}
	w.spent[i].time += time.Since(since)
}

// String lists the waits of a millisecond or more, the longest first.
func (w *Waits) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	slices.SortFunc(w.spent, func(a, b spent) int { return cmp.Compare(b.time, a.time) })
	var parts []string
	for _, s := range w.spent {
		if s.time >= time.Millisecond {
			parts = append(parts, fmt.Sprintf("%s%s (%v)", s.cause, s.where, s.time.Round(time.Millisecond)))
		}
	}
	return strings.Join(parts, "; ")
}
