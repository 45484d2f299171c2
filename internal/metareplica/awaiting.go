package metareplica

import (
	"slices"
	"sync"

	"globalfs/internal/metareplica/state"
	"globalfs/internal/partition"
	"globalfs/internal/wire/metawire"
)

// proposalKey names a client's proposal, whichever replica made it and however often.
type proposalKey struct {
	partition partition.ID
	client    metawire.ClientID
	// Both are 0 for the registration itself.
	registration, sequence int64
}

func keyOf(id partition.ID, action *metawire.Action) (proposalKey, bool) {
	switch {
	case action.Batch != nil:
		return proposalKey{id, action.Batch.Client, action.Batch.Registration, action.Batch.FirstSequence}, true
	case action.RegisterClient != nil:
		return proposalKey{partition: id, client: action.RegisterClient.Client}, true
	}
	return proposalKey{}, false
}

type result struct {
	state.Outcome
	progress *metawire.Progress
}

// awaiting holds the calls that wait for their proposals to be applied.
type awaiting struct {
	mu    sync.Mutex
	calls map[proposalKey][]chan result
}

func (a *awaiting) add(key proposalKey) chan result {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.calls == nil {
		a.calls = map[proposalKey][]chan result{}
	}
	done := make(chan result, 1)
	a.calls[key] = append(a.calls[key], done)
	return done
}

func (a *awaiting) remove(key proposalKey, done chan result) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.calls[key] = slices.DeleteFunc(a.calls[key], func(c chan result) bool { return c == done }); len(a.calls[key]) == 0 {
		delete(a.calls, key)
	}
}

func (a *awaiting) answer(key proposalKey, resultOf func() result) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, done := range a.calls[key] {
		done <- resultOf()
	}
	delete(a.calls, key)
}
