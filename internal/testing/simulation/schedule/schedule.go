// Package schedule runs processes in simulated time, from one queue of events.
//
// Code that waits runs in a task, which is a coroutine: control passes to it and back by plain calls,
// so only one thing runs at a time, in an order that depends on nothing but the events.
package schedule

import (
	"container/heap"
	"math"
	"time"
)

// Time counts from the start.
type Time = time.Duration

// Never is a deadline that does not come.
const Never Time = math.MaxInt64

// Schedule is the clock and the queue. Its zero value is ready, and must be closed.
type Schedule struct {
	now     Time
	queue   queue
	posted  uint64
	current *Process
	running *task
	tasks   []*task
	idle    []*task
}

type event struct {
	at      Time
	order   uint64
	process *Process
	run     func() // nil only to wake tasks
}

type queue []*event

func (q queue) Len() int      { return len(q) }
func (q queue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q *queue) Push(e any)   { *q = append(*q, e.(*event)) }

func (q queue) Less(i, j int) bool {
	return q[i].at < q[j].at || q[i].at == q[j].at && q[i].order < q[j].order
}

func (q *queue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

// Now returns the time of the event that is running.
func (s *Schedule) Now() Time { return s.now }

func (s *Schedule) post(e *event) {
	s.posted++
	e.order = s.posted
	heap.Push(&s.queue, e)
}

// Step runs the next event and all that it wakes. There must be one.
func (s *Schedule) Step() {
	e := heap.Pop(&s.queue).(*event)
	s.now = e.at
	switch p := e.process; {
	case p.dead:
	case p.pausedUntil > s.now:
		e.at = p.pausedUntil
		s.post(e)
	default:
		if s.current = p; e.run != nil {
			e.run()
		}
		p.wake()
	}
}

// Close ends the tasks that are left.
func (s *Schedule) Close() {
	for _, t := range s.tasks {
		t.stop()
	}
}
