// Package broadcast has a condition variable that can be waited on in a select.
package broadcast

import "sync"

// Signal wakes all who wait for it. Its zero value is ready, and sending to nobody costs nothing.
type Signal struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next returns a channel that the next Send closes. Call it before testing the condition, or under
// the lock that guards the condition.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next == nil {
		s.next = make(chan struct{})
	}
	return s.next
}

// Send wakes those who have called Next.
func (s *Signal) Send() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.next != nil {
		close(s.next)
		s.next = nil
	}
}
