package apps

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/load"
)

var errWrongBytes = errors.New("wrong bytes")

// activity is one kind of work in one place. Each worker starts an attempt once in a period, or when its last has ended.
type activity struct {
	What  string `json:"what"`
	Where string `json:"where"`
	summary

	workers int // with none, others record the attempts
	period  time.Duration
	// attempt returns how many things it has done.
	attempt func(context.Context) (int, error)

	mu       sync.Mutex
	attempts []attempt // in the order of their ends
}

type attempt struct {
	end  time.Time
	done int
	err  error
}

type summary struct {
	// Before, During and After the cut are rates per second.
	Before float64 `json:"rate_before"`
	During float64 `json:"rate_during"`
	After  float64 `json:"rate_after"`
	// LongestGap is in seconds, between attempts that have succeeded.
	LongestGap float64 `json:"longest_gap"`
	// Wrong are those of the Failed attempts that were given wrong bytes.
	Failed int       `json:"failed"`
	Wrong  int       `json:"wrong_bytes"`
	Rates  []float64 `json:"rates"`
}

type moments struct{ began, cut, healed, ended time.Time }

// run starts attempts until playing ends.
func (a *activity) run(ctx, playing context.Context) {
	_ = load.Each(a.workers, func(worker int) error {
		for rest := a.period * time.Duration(worker) / time.Duration(a.workers); lab.Pause(playing, rest) == nil && playing.Err() == nil; {
			began := time.Now()
			a.record(a.attempt(ctx))
			rest = a.period - time.Since(began)
		}
		return nil
	})
}

func (a *activity) record(done int, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.attempts = append(a.attempts, attempt{time.Now(), done, err})
}

func (a *activity) count() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.attempts)
}

// summarize fills in the summary, and returns the first failure.
func (a *activity) summarize(at moments, step time.Duration) (first error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.summary = summary{Before: a.rate(at.began, at.cut), During: a.rate(at.cut, at.healed), After: a.rate(at.healed, at.ended)}
	for from := at.began; !from.Add(step).After(at.ended); from = from.Add(step) {
		a.Rates = append(a.Rates, a.rate(from, from.Add(step)))
	}
	last := at.began
	for _, try := range append(slices.Clone(a.attempts), attempt{end: at.ended}) {
		if try.err == nil {
			if try.end.After(last) {
				a.LongestGap, last = max(a.LongestGap, try.end.Sub(last).Seconds()), try.end
			}
			continue
		}
		if a.Failed++; first == nil {
			first = try.err
		}
		if errors.Is(try.err, errWrongBytes) {
			a.Wrong++
		}
	}
	return first
}

func (a *activity) rate(from, to time.Time) float64 {
	var done int
	for _, try := range a.attempts {
		if try.err == nil && !try.end.Before(from) && try.end.Before(to) {
			done += try.done
		}
	}
	return float64(done) / to.Sub(from).Seconds()
}
