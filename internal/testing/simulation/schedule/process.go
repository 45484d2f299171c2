package schedule

import (
	"fmt"
	"iter"
	"runtime/debug"
	"slices"
)

// Process is the events and tasks that pause and die together.
type Process struct {
	schedule    *Schedule
	waiting     []*task
	pausedUntil Time
	dead        bool
}

type task struct {
	process  *Process
	job      func()
	holds    func() bool
	deadline Time

	resume func() (struct{}, bool)
	yield  func(struct{}) bool
	stop   func()
}

// killed is the panic that unwinds a task.
type killed struct{}

// NewProcess returns a process with nothing to do.
func (s *Schedule) NewProcess() *Process { return &Process{schedule: s} }

// After runs something that does not wait.
func (p *Process) After(delay Time, run func()) {
	p.schedule.post(&event{at: p.schedule.now + delay, process: p, run: run})
}

// Go starts a task.
func (p *Process) Go(job func()) {
	t := p.schedule.freeTask()
	t.process, t.job, t.deadline = p, job, 0
	if p.waiting = append(p.waiting, t); p != p.schedule.current {
		p.After(0, nil)
	}
}

// PauseFor holds back the process's events.
func (p *Process) PauseFor(d Time) { p.pausedUntil = max(p.pausedUntil, p.schedule.now+d) }

// Kill drops the process's events. Its tasks never run again.
func (p *Process) Kill() { p.dead = true }

// Dead reports whether the process has been killed.
func (p *Process) Dead() bool { return p.dead }

// wake runs tasks until all of them wait.
func (p *Process) wake() {
	s := p.schedule
	for !p.dead {
		i := slices.IndexFunc(p.waiting, func(t *task) bool { return t.deadline <= s.now || t.holds != nil && t.holds() })
		if i < 0 {
			return
		}
		s.running = p.waiting[i]
		p.waiting = slices.Delete(p.waiting, i, i+1)
		s.running.resume()
		s.running = nil
	}
}

// freeTask reuses coroutines, whose stacks have grown already.
func (s *Schedule) freeTask() *task {
	if last := len(s.idle) - 1; last >= 0 {
		t := s.idle[last]
		s.idle = s.idle[:last]
		return t
	}
	t := &task{}
	t.resume, t.stop = iter.Pull(func(yield func(struct{}) bool) {
		defer func() {
			// A panic that leaves a coroutine loses its stack.
			if cause := recover(); cause != nil && cause != (killed{}) {
				panic(fmt.Sprintf("%v\n%s", cause, debug.Stack()))
			}
		}()
		for t.yield = yield; ; {
			t.job()
			if s.idle = append(s.idle, t); !yield(struct{}{}) {
				return
			}
		}
	})
	s.tasks = append(s.tasks, t)
	return t
}

// Wait suspends the running task until holds is true or the deadline has come, and returns holds.
// It is looked at after each event of the task's own process.
func (s *Schedule) Wait(deadline Time, holds func() bool) bool {
	if holds() {
		return true
	}
	s.suspend(deadline, holds)
	return holds()
}

// Sleep suspends the running task.
func (s *Schedule) Sleep(d Time) { s.suspend(s.now+d, nil) }

func (s *Schedule) suspend(deadline Time, holds func() bool) {
	t := s.running
	t.deadline, t.holds = deadline, holds
	if t.process.waiting = append(t.process.waiting, t); deadline != Never {
		t.process.After(max(0, deadline-s.now), nil)
	}
	if !t.yield(struct{}{}) {
		panic(killed{})
	}
}
