package multicast

import (
	"context"
	"errors"
	"fmt"
	"time"

	"globalfs/multicast/core"
	"globalfs/multicast/raftlog"
)

// Run works until ctx ends and returns nil, or until the node fails, as when a sync does.
// It then closes everything.
func (n *Node) Run(ctx context.Context) error {
	defer context.AfterFunc(ctx, func() { n.end(ErrStopped) })()
	n.workers.Go(func() { n.writeLoop(Regional) })
	n.workers.Go(func() { n.writeLoop(Global) })
	n.workers.Go(n.applier.run)
	n.tickLoop()
	return n.close()
}

// tickLoop drops the ticks that it misses, so that a pause of this process does not look like a leader's silence.
func (n *Node) tickLoop() {
	ticker := time.NewTicker(n.tick)
	defer ticker.Stop()
	for n.drive((*core.Replica).Tick) {
		select {
		case <-ticker.C:
		case <-n.life.Done():
		}
	}
}

// writeLoop is group commit: all updates that arrive during one sync share the next.
func (n *Node) writeLoop(ring Ring) {
	for updates := range n.writes[ring].batches(n.life) {
		if err := n.store.Logs[ring].Write(updates...); err != nil {
			n.end(fmt.Errorf("write the %s log: %w", ring, err))
			return
		}
		n.drive(func(replica *core.Replica) { replica.Written(ring, len(updates)) })
	}
}

func (n *Node) close() error {
	// Once the lock has been taken, no input is under way that could start a worker or name a leader.
	n.mu.Lock()
	var commits [2]Index
	for ring := range n.leaders {
		commits[ring] = n.replica.Commit(Ring(ring))
		n.leaders[ring].Store(&leadership{term: n.leaders[ring].Load().term})
	}
	n.mu.Unlock()
	n.messages.Close()
	n.bulk.Close()
	n.workers.Wait()

	err := context.Cause(n.life)
	if errors.Is(err, ErrStopped) {
		err = errors.Join(n.finishLog(Regional, commits[Regional]), n.finishLog(Global, commits[Global]))
	}
	return errors.Join(err, n.inbound.close(), n.store.Close())
}

// finishLog stores the commit index, so that the next start applies all that this process did.
func (n *Node) finishLog(ring Ring, commit Index) error {
	log := n.store.Logs[ring]
	if err := log.Write(n.writes[ring].take(nil)...); err != nil {
		return err
	}
	state := log.State()
	state.Commit = uint64(commit)
	return log.Write(raftlog.Update{State: state})
}
