package metareplica

import (
	"fmt"
	"io"
	"time"

	"globalfs/internal/metareplica/state"
	"globalfs/internal/multicast"
	"globalfs/internal/partition"
	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
)

// A payload is this byte and a LogEntry.
const entryVersion = 1

// applier is the replica as its rings see it.
type applier Replica

func encodeEntry(action *metawire.Action, now time.Time) ([]byte, error) {
	size := 64
	if action.Batch != nil {
		size += 96 * len(action.Batch.Commands)
	}
	return wire.Append(append(make([]byte, 0, size), entryVersion), &metawire.LogEntry{Action: action, Time: now.UnixNano()})
}

// DecodeEntry returns nil for the empty payload, which only advances the position.
func DecodeEntry(payload []byte) (*metawire.LogEntry, error) {
	switch {
	case len(payload) == 0:
		return nil, nil
	case payload[0] != entryVersion:
		return nil, fmt.Errorf("it has format version %d and this release reads %d; run a newer release", payload[0], entryVersion)
	}
	entry := &metawire.LogEntry{}
	return entry, wire.UnmarshalStored(payload[1:], entry)
}

// Apply implements multicast.StateMachine.
func (a *applier) Apply(deliveries []multicast.Delivery) {
	r := (*Replica)(a)
	for _, delivery := range deliveries {
		if r.halted {
			return
		}
		entry, err := DecodeEntry(delivery.Payload)
		if err != nil {
			r.halted = true
			r.failed <- fmt.Errorf("entry %d of the log can't be applied: %w", delivery.Position.Regional, err)
			return
		}
		r.apply(delivery, entry)
	}
	r.applied.Send()
}

func (r *Replica) apply(delivery multicast.Delivery, entry *metawire.LogEntry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.machine.Advance(int64(delivery.Position.Regional), int64(delivery.Position.Global))
	if entry == nil {
		return
	}
	p := r.machine.Local
	if delivery.Ring == multicast.Global {
		p = r.machine.Global
	}
	outcome := p.Apply(entry)
	if outcome.Reset {
		r.changes = changeLog{floor: r.machine.Local.Index()}
		r.changed.Send()
	} else if len(outcome.Changes) > 0 || outcome.Announce {
		r.changes.add(event{index: r.machine.Local.Index(), global: p.ID() == partition.Global, changes: outcome.Changes})
		r.changed.Send()
	}
	if outcome.Roster != nil {
		r.config.Adopt(outcome.Roster)
	}
	if outcome.Voted || outcome.Untidy {
		r.voted.Send()
	}
	if key, isCall := keyOf(p.ID(), entry.Action); isCall {
		r.awaiting.answer(key, func() result { return result{outcome, r.progress(p.ID())} })
	}
}

// Snapshot implements multicast.StateMachine.
func (a *applier) Snapshot() io.WriterTo {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.halted {
		return refusedSnapshot{}
	}
	return a.machine.Checkpoint()
}

// refusedSnapshot keeps the log from being trimmed past an entry that was not applied.
type refusedSnapshot struct{}

func (refusedSnapshot) WriteTo(io.Writer) (int64, error) { return 0, io.ErrClosedPipe }

// Restore implements multicast.StateMachine.
func (a *applier) Restore(reader io.Reader, at multicast.Position) error {
	machine, err := state.Restore(reader, a.config.Self.Region)
	if err != nil {
		return err
	}
	machine.Advance(int64(at.Regional), int64(at.Global))
	if roster := machine.Roster(); roster != nil {
		a.config.Adopt(roster)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.machine, a.changes = machine, changeLog{floor: int64(at.Regional)}
	a.applied.Send()
	a.changed.Send()
	return nil
}
