package metareplica

import (
	"errors"
	"fmt"
	"io"

	"globalfs/metareplica/state"
	"globalfs/multicast"
	"globalfs/partition"
)

var errUnknownEntry = errors.New("it is of a kind that this release does not know; run a newer release")

// applier is the replica as its rings see it.
type applier Replica

// Apply implements multicast.StateMachine.
func (a *applier) Apply(deliveries []multicast.Delivery) {
	r := (*Replica)(a)
	for _, delivery := range deliveries {
		if r.halted {
			return
		}
		if err := r.apply(delivery); err != nil {
			r.halted = true
			r.failed <- fmt.Errorf("entry %d of the log can't be applied: %w", delivery.Position.Regional, err)
			return
		}
	}
	r.applied.Send()
}

func (r *Replica) apply(delivery multicast.Delivery) error {
	entry, err := DecodeEntry(delivery.Payload)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.machine.Advance(int64(delivery.Position.Regional), int64(delivery.Position.Global))
	if entry == nil {
		return nil
	}
	p := r.machine.Local
	if delivery.Ring == multicast.Global {
		p = r.machine.Global
	}
	outcome := p.Apply(entry)
	if outcome.Unknown {
		return errUnknownEntry
	}
	if outcome.Reset {
		r.changes = changeLog{floor: r.machine.Local.Index()}
		r.changed.Send()
	} else if len(outcome.Changes) > 0 || outcome.Announce {
		r.changes.add(event{index: r.machine.Local.Index(), global: p.ID() == partition.Global, changes: outcome.Changes})
		r.changed.Send()
	}
	if outcome.Roster != nil {
		r.format.Store(int32(r.machine.Format()))
		r.config.Adopt(outcome.Roster)
	}
	if outcome.Voted || outcome.Untidy {
		r.voted.Send()
	}
	if key, isCall := keyOf(p.ID(), entry.Action); isCall {
		r.awaiting.answer(key, func() result { return result{outcome, r.progress(p.ID())} })
	}
	return nil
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
	a.format.Store(int32(machine.Format()))
	a.applied.Send()
	a.changed.Send()
	return nil
}
