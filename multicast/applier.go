package multicast

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/multicast/checkpoint"
	"globalfs/multicast/core"
	"globalfs/multicast/store"
)

// About what an entry takes in the log beside its payload.
const recordOverhead = 32

// The least rest between checkpoints on a full disk.
const restTicks = 10

// applier is the goroutine that calls the state machine, and decides when to take a checkpoint.
type applier struct {
	node    *Node
	machine StateMachine
	work    *queue[core.Work]
	applied atomic.Pointer[Position]

	leastGrowth int64
	growth      int64 // of the log since the last checkpoint began
	saving      atomic.Bool
	room        room
	dropped     atomic.Bool // the last checkpoint found no room
	restUntil   time.Time   // of checkpoints that the log's growth does not call for; under saving
	outrun      atomic.Bool // the log grows so fast that a slow checkpoint would leave a restart much to replay
}

func newApplier(n *Node, settings Config) (*applier, error) {
	a := &applier{node: n, machine: settings.Machine, work: newQueue[core.Work](), leastGrowth: settings.CheckpointBytes}
	a.room.dir = settings.Dir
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
	enough := max(a.leastGrowth, a.node.store.Checkpoints.Newest().Size/4)
	a.outrun.Store(a.growth >= enough/4)
	// On a full disk, only checkpoints give the space of the log and of removed files back.
	if !a.saving.Load() && (a.growth >= enough || (a.dropped.Load() || a.room.isCramped()) && time.Now().After(a.restUntil)) {
		a.saving.Store(true)
		a.growth = 0
		a.outrun.Store(false)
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
		start := time.Now()
		err := a.save(state, header)
		a.restUntil = time.Now().Add(max(restTicks*n.tick, time.Since(start)))
		if wasDropped := a.dropped.Swap(isFull(err)); isFull(err) {
			if !wasDropped {
				n.log.Warn("the disk has no room for a checkpoint, so the log grows; free some space", "error", err)
			}
			return
		} else if err != nil {
			n.end(fmt.Errorf("write a checkpoint: %w", err))
			return
		}
		n.drive(func(replica *core.Replica) { replica.Checkpointed(at.Regional) })
	})
}

func (a *applier) save(state io.WriterTo, header checkpoint.Header) error {
	if err := a.room.spare(); err != nil {
		return err
	}
	writer, err := a.node.store.Checkpoints.Create(header)
	if err != nil {
		return err
	}
	if _, err = state.WriteTo(&unhurried{a, writer, pace.NewBackground(checkpointRest)}); err == nil {
		err = writer.Commit()
	}
	return errors.Join(err, writer.Close())
}

// A checkpoint rests this many times as long as it works.
const checkpointRest = 2

// unhurried is a writer that leaves the processor and the disk to updates, unless they outrun it.
// It fails once the node has stopped.
type unhurried struct {
	applier *applier
	writer  io.Writer
	work    *pace.Background
}

func (w *unhurried) Write(p []byte) (int, error) {
	life := w.applier.node.life
	if !w.applier.outrun.Load() {
		_ = w.work.Rest(life)
	}
	if err := life.Err(); err != nil {
		return 0, err
	}
	if err := w.applier.room.spare(); err != nil {
		return 0, err
	}
	return w.writer.Write(p)
}
