// Package gate lets one group at a time work on a thing, with any number of its members at once.
// Waiters enter in the order in which they came.
package gate

import (
	"context"
	"slices"
	"sync"
)

// Set has a gate for each key. Its zero value is ready, and a gate takes memory only while it is in use.
type Set[Key, Group comparable] struct {
	mu    sync.Mutex
	gates map[Key]gate[Group]
}

type gate[Group comparable] struct {
	group   Group
	inside  int
	waiting []*waiter[Group]
}

type waiter[Group comparable] struct {
	group    Group
	admitted chan struct{}
}

// Enter must be followed by Leave unless it fails. It touches ctx only if it has to wait.
func (s *Set[Key, Group]) Enter(ctx context.Context, key Key, group Group) error {
	s.mu.Lock()
	g := s.gates[key]
	if len(g.waiting) == 0 && g.admits(group) {
		g.group = group
		g.inside++
		s.update(key, g)
		s.mu.Unlock()
		return nil
	}
	w := &waiter[Group]{group, make(chan struct{})}
	g.waiting = append(g.waiting, w)
	s.update(key, g)
	s.mu.Unlock()

	select {
	case <-w.admitted:
		return nil
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	g = s.gates[key]
	if i := slices.Index(g.waiting, w); i >= 0 {
		g.waiting = slices.Delete(g.waiting, i, i+1)
	} else {
		g.inside--
	}
	s.update(key, g)
	return ctx.Err()
}

// Leave ends what Enter has begun.
func (s *Set[Key, Group]) Leave(key Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.gates[key]
	g.inside--
	s.update(key, g)
}

func (g gate[Group]) admits(group Group) bool { return g.inside == 0 || g.group == group }

// update needs s.mu. It admits those whose turn it is, and stores the gate.
func (s *Set[Key, Group]) update(key Key, g gate[Group]) {
	for len(g.waiting) > 0 && g.admits(g.waiting[0].group) {
		close(g.waiting[0].admitted)
		g.group, g.waiting = g.waiting[0].group, g.waiting[1:]
		g.inside++
	}
	switch {
	case g.inside == 0:
		delete(s.gates, key)
	case s.gates == nil:
		s.gates = map[Key]gate[Group]{key: g}
	default:
		s.gates[key] = g
	}
}
