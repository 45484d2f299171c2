package campaign

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"globalfs/experiments/internal/cluster"
	"globalfs/experiments/internal/lab"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/testing/history"
)

const (
	// A fault waits this long for what it aims at, and then strikes anyway.
	aimPatience = 12 * time.Second
	aimInterval = 10 * time.Millisecond
	// A node that is paused would hold up the question who leads.
	statusPatience = 500 * time.Millisecond
)

// strike is a fault that has happened.
type strike struct {
	kind
	Targets []string `json:"targets"`
	At      float64  `json:"at_seconds"`
	Lasted  float64  `json:"lasted_seconds"`
	// During is what had begun at the targets before the fault, and had not ended when it had taken effect.
	During      []activity `json:"during,omitempty"`
	Overlapping bool       `json:"overlapping"`
}

// striker carries out faults. They overlap, but no target has two at once.
type striker struct {
	*cluster.Cluster
	lab      *lab.Lab
	watch    *watch
	recorder *history.Recorder
	// Faults share this from striking until they are mended. One that kills everything has it alone.
	turn sync.RWMutex

	mu      sync.Mutex
	taken   []string
	strikes []strike
}

func (s *striker) run(ctx context.Context, faults []fault) error {
	group, ctx := errgroup.WithContext(ctx)
	for i, f := range faults {
		if lab.Pause(ctx, f.after) != nil {
			break
		}
		if i%20 == 0 {
			s.lab.Progress("fault %d of %d", i+1, len(faults))
		}
		done := make(chan struct{})
		group.Go(func() error {
			defer close(done)
			return s.carryOut(ctx, f)
		})
		if f.Victim == everything {
			<-done // or the next faults would pile up, and strike together
		}
	}
	return group.Wait()
}

func (s *striker) carryOut(ctx context.Context, f fault) error {
	turn := s.turn.RLocker()
	if f.Victim == everything {
		turn = &s.turn
	}
	candidates := s.candidates(ctx, f)
	for start := time.Now(); ; {
		if time.Since(start) > aimPatience {
			f.aim, candidates, start = "", s.candidates(ctx, f), time.Now()
		}
		turn.Lock()
		for i := range candidates {
			if targets := candidates[(f.choice+uint64(i))%uint64(len(candidates))]; s.isAt(f.aim, targets) && s.take(targets) {
				defer turn.Unlock()
				return s.strike(ctx, f, targets)
			}
		}
		turn.Unlock()
		if err := lab.Pause(ctx, aimInterval); err != nil {
			return err
		}
	}
}

// candidates returns the sets of targets that a fault could have.
func (s *striker) candidates(ctx context.Context, f fault) (sets [][]string) {
	var nodes []string
	if f.Victim == aLeader {
		nodes = s.leaders(ctx)
	}
	if len(nodes) == 0 && (f.Victim == aNode || f.Victim == aLeader) {
		nodes = s.Config.NodeNames()
	}
	sets = slices.Collect(slices.Chunk(nodes, 1))
	for _, region := range s.Regions() {
		switch mount := devdir.MountName(region); {
		case f.Action == devdir.Cut:
			sets = append(sets, []string{region})
		case f.Victim == aMount:
			sets = append(sets, []string{mount})
		case f.Victim == aRegion, f.Victim == everything:
			sets = append(sets, append(s.NodesOf(region), mount))
		}
	}
	if f.Victim == everything {
		return [][]string{slices.Concat(sets...)}
	}
	return sets
}

func (s *striker) leaders(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, statusPatience)
	defer cancel()
	report := s.Status(ctx)
	leaders := []string{report.GlobalLeader}
	for _, region := range report.Regions {
		leaders = append(leaders, region.Leader)
	}
	return slices.DeleteFunc(leaders, func(name string) bool { return name == "" })
}

func (s *striker) isAt(aim activity, targets []string) bool {
	return aim == "" || slices.ContainsFunc(s.watch.involving(targets), func(u *underWay) bool { return u.activity == aim })
}

func (s *striker) take(targets []string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if overlap(s.taken, targets) {
		return false
	}
	s.taken = append(s.taken, targets...)
	return true
}

func (s *striker) strike(ctx context.Context, f fault, targets []string) error {
	s.mu.Lock()
	record := strike{kind: f.kind, Targets: targets, Overlapping: len(s.taken) > len(targets)}
	s.mu.Unlock()
	before, began := s.watch.involving(targets), s.recorder.Now()
	err := s.Fault(ctx, f.Action, targets...)
	record.During = s.watch.still(before)
	err = errors.Join(err, lab.Pause(ctx, f.lasts), s.Fault(ctx, f.Action.Cure(), targets...))

	mended := s.recorder.Now()
	s.recorder.AddOutage(history.Span{From: began, To: mended + history.CatchUp})
	record.At, record.Lasted = began.Seconds(), (mended - began).Seconds()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.strikes = append(s.strikes, record)
	s.taken = slices.DeleteFunc(s.taken, func(name string) bool { return slices.Contains(targets, name) })
	return err
}
