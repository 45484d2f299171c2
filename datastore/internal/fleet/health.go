package fleet

import (
	"context"
	"errors"
	"time"

	"globalfs/internal/base/pace"
	"globalfs/internal/wire/blockwire"
)

// limits tell a slow node from a silent one. Slowness alone must not set off a second transfer over
// a thin link, so a call that takes long is followed by a probe, and only that decides.
type limits struct {
	patience time.Duration // a call this old has the node probed
	suspect  time.Duration // a probe this old makes the node suspect, and its calls late
	silent   time.Duration // a probe this old fails, and the node's calls with it
	stalled  time.Duration // a call this old is late even if probes are answered
	call     time.Duration // and one this old fails
}

var (
	lanLimits = limits{30 * time.Millisecond, 150 * time.Millisecond, 4 * time.Second, time.Second, 30 * time.Second}
	wanLimits = limits{400 * time.Millisecond, 1500 * time.Millisecond, 6 * time.Second, 30 * time.Second, 2 * time.Minute}
)

// After a failed dial, a peer refuses to dial for a little less than this.
const redialPause = 120 * time.Millisecond

var (
	errSilent  = errors.New("it does not answer")
	errStalled = errors.New("the call took too long")
	errBacklog = errors.New("too much is waiting for it")
)

// probe is one question whether a node is alive, shared by all who ask meanwhile.
type probe struct {
	overdue chan struct{} // closed when the node becomes suspect
	done    chan struct{}
	err     error
}

// Suspect reports whether the node failed when last heard of. If so, it looks again for the next caller.
func (m *Member) Suspect() bool {
	suspect := m.suspect.Load()
	if suspect {
		m.probe()
	}
	return suspect
}

func (m *Member) probe() *probe {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.probing != nil {
		return m.probing
	}
	p := &probe{overdue: make(chan struct{}), done: make(chan struct{})}
	if m.fleet.background(func() { m.runProbe(p) }) {
		m.probing = p
	} else {
		p.err = ErrClosed
		close(p.done)
	}
	return p
}

func (m *Member) runProbe(p *probe) {
	ctx, cancel := context.WithTimeout(m.fleet.life, m.limits.silent)
	defer cancel()
	overdue := time.AfterFunc(m.limits.suspect, func() {
		m.suspect.Store(true)
		close(p.overdue)
	})
	if _, p.err = blockwire.Space.Call(ctx, m.control, &blockwire.Empty{}); errors.Is(p.err, context.DeadlineExceeded) {
		p.err = errSilent
	}
	if !overdue.Stop() {
		<-p.overdue
	}
	m.suspect.Store(p.err != nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.probing = nil
	close(p.done)
}

func (m *Member) awaitLife(needed context.Context, late func()) error {
	if !m.suspect.Load() {
		return nil
	}
	late()
	p := m.probe()
	select {
	case <-p.done:
		return p.err
	case <-needed.Done():
		return errSilent
	}
}

// watch runs send, and ends it if the node goes silent or the call takes too long.
func (m *Member) watch(ctx context.Context, late func(), send func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	start, watched := time.Now(), make(chan struct{})
	watcher := time.AfterFunc(m.limits.patience, func() {
		defer close(watched)
		cancel(m.watchSlowCall(ctx, start, late))
	})
	err := send(ctx)
	switch elapsed := int64(time.Since(start)); {
	case err == nil:
		if least := m.roundTrip.Load(); least == 0 || elapsed < least {
			m.roundTrip.Store(elapsed)
		}
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case disconnected(err):
		m.suspect.Store(true)
	}
	cancel(nil)
	if !watcher.Stop() {
		<-watched
	}
	return err
}

// watchSlowCall returns why the call should be given up, or nil once ctx has ended.
func (m *Member) watchSlowCall(ctx context.Context, start time.Time, late func()) error {
	if region := m.fleet.View().Region(m.Region); region != nil && region.ID != m.fleet.from {
		// A far node's silence is often its region's: learn of all its nodes in one wait.
		for _, neighbour := range region.Members {
			neighbour.probe()
		}
	}
	for pause := m.limits.patience; time.Since(start) < m.limits.call; pause = min(2*pause, m.limits.stalled/4) {
		p := m.probe()
		select {
		case <-p.overdue:
			late()
		case <-p.done:
		case <-ctx.Done():
			return nil
		}
		select {
		case <-p.done:
		case <-ctx.Done():
			return nil
		}
		if p.err != nil {
			return p.err
		}
		if time.Since(start) > m.limits.stalled {
			late()
		}
		if !pace.Sleep(ctx, pause) {
			return nil
		}
	}
	return errStalled
}
