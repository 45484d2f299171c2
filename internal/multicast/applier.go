package multicast

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"globalfs/internal/multicast/checkpoint"
	"globalfs/internal/multicast/core"
	"globalfs/internal/multicast/store"
)

// About what an entry takes in the log beside its payload.
const recordOverhead = 32

// applier is the goroutine that calls the state machine, and decides when to take a checkpoint.
type applier struct {
	node    *Node
	machine StateMachine
	work    *queue[core.Work]
	applied atomic.Pointer[Position]

	leastGrowth int64
	growth      int64 // of the log since the last checkpoint began
	saving      atomic.Bool
}

func newApplier(n *Node, settings Config) (*applier, error) {
	a := &applier{node: n, machine: settings.Machine, work: newQueue[core.Work](), leastGrowth: settings.CheckpointBytes}
	a.applied.Store(&Position{})
	return a, a.restore()
}

func (a *applier) position() Position { return *a.applied.Load() }

func (a *applier) run() {
	for batch := range a.work.batches(a.node.life) {
		for _, work := range batch {
			if !work.Restore {
				a.apply(work)
			} else if err := a.restore(); err != nil {
				a.node.end(err)
				return
			}
		}
		a.node.drive(func(replica *core.Replica) { replica.Applied(len(batch)) })
	}
}

func (a *applier) apply(work core.Work) {
	deliveries, applied := work.Deliveries, a.position()
	for len(deliveries) > 0 && deliveries[0].Position.Regional <= applied.Regional {
		deliveries = deliveries[1:]
	}
	if len(deliveries) == 0 {
		return
	}
	applied = deliveries[len(deliveries)-1].Position
	for _, delivery := range deliveries {
		a.growth += int64(len(delivery.Payload)) + recordOverhead
	}
	a.machine.Apply(deliveries)
	a.applied.Store(&applied)

	// With the log growing by a share of a checkpoint's size between two of them, their total cost is linear.
	// Replaying a byte costs several times what restoring one does.
	if a.growth >= max(a.leastGrowth, a.node.store.Checkpoints.Newest().Size/4) && a.saving.CompareAndSwap(false, true) {
		a.growth = 0
		a.saveInBackground(a.machine.Snapshot(), applied, work.Term)
	}
}

// restore loads the newest checkpoint, if it is ahead of the state machine.
func (a *applier) restore() error {
	checkpoints := a.node.store.Checkpoints
	if store.PositionOf(checkpoints.Newest().Header).Regional <= a.position().Regional {
		return nil
	}
	reader, err := checkpoints.Open()
	if err != nil {
		return err
	}
	defer reader.Close()
	at := store.PositionOf(reader.Header)
	refusal := a.machine.Restore(reader, at)
	// Damage explains a refusal, and must be found even if the machine stopped short of the end.
	if _, err := io.Copy(io.Discard, reader); err != nil {
		return err
	}
	if refusal != nil {
		return fmt.Errorf("restore the checkpoint of entry %d: %w", at.Regional, refusal)
	}
	a.growth = 0
	a.applied.Store(&at)
	return nil
}

func (a *applier) saveInBackground(state io.WriterTo, at Position, term uint64) {
	n := a.node
	n.workers.Go(func() {
		defer a.saving.Store(false)
		header := checkpoint.Header{RegionalIndex: int64(at.Regional), GlobalIndex: int64(at.Global), Term: int64(term)}
		if err := a.save(state, header); err != nil {
			n.end(fmt.Errorf("write a checkpoint: %w", err))
			return
		}
		n.drive(func(replica *core.Replica) { replica.Checkpointed(at.Regional) })
	})
}

func (a *applier) save(state io.WriterTo, header checkpoint.Header) error {
	writer, err := a.node.store.Checkpoints.Create(header)
	if err != nil {
		return err
	}
	if _, err = state.WriteTo(&unhurried{a.node.life, writer, time.Now()}); err == nil {
		err = writer.Commit()
	}
	return errors.Join(err, writer.Close())
}

// A checkpoint rests twice as long as it works, in steps of this much work.
const checkpointStep = 2 * time.Millisecond

// unhurried is a writer that leaves the processor and the disk to updates, and fails once its context has ended.
type unhurried struct {
	ctx      context.Context
	writer   io.Writer
	restedAt time.Time
}

func (w *unhurried) Write(p []byte) (int, error) {
	if worked := time.Since(w.restedAt); worked > checkpointStep {
		select {
		case <-time.After(min(2*worked, 50*checkpointStep)):
		case <-w.ctx.Done():
		}
		w.restedAt = time.Now()
	}
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	return w.writer.Write(p)
}
