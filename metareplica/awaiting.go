package metareplica

import (
	"slices"
	"sync"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/state"
	"globalfs/partition"
)

// proposalKey names a client's proposal, whichever replica made it and however often.
type proposalKey struct {
	partition partition.ID
	client    metawire.ClientID
	// Both are 0 for the registration itself.
	registration, sequence int64
	roster                 int32 // for a change of members, and then alone
}

func keyOf(id partition.ID, action *metawire.Action) (proposalKey, bool) {
	switch {
	case action.Batch != nil:
		return proposalKey{id, action.Batch.Client, action.Batch.Registration, action.Batch.FirstSequence, 0}, true
	case action.RegisterClient != nil:
		return proposalKey{partition: id, client: action.RegisterClient.Client}, true
	case action.ChangeMembers != nil:
		return proposalKey{partition: id, roster: action.ChangeMembers.Roster.Version}, true
	}
	return proposalKey{}, false
}

type result struct {
	state.Outcome
	progress *metawire.Progress
}

// awaited has its result once done is closed.
type awaited struct {
	result
	done chan struct{}
}

// awaiting holds the calls that wait for their proposals to be applied.
type awaiting struct {
	mu    sync.Mutex
	calls map[proposalKey][]*awaited
}

func (a *awaiting) add(key proposalKey) *awaited {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.calls == nil {
		a.calls = map[proposalKey][]*awaited{}
	}
	call := &awaited{done: make(chan struct{})}
	a.calls[key] = append(a.calls[key], call)
	return call
}

func (a *awaiting) remove(key proposalKey, call *awaited) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.calls[key] = slices.DeleteFunc(a.calls[key], func(c *awaited) bool { return c == call }); len(a.calls[key]) == 0 {
		delete(a.calls, key)
	}
}

func (a *awaiting) answer(key proposalKey, resultOf func() result) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, call := range a.calls[key] {
		call.result = resultOf()
		close(call.done)
	}
	delete(a.calls, key)
}
