package simulation

import (
	"time"

	"globalfs/internal/testing/simulation/history"
)

// plan is what a seed decides before its run starts.
type plan struct {
	layout   []int // replicas in each region
	watchers int
	clients  int
	modes    []history.Consistency // of the clients that update
	// In a rally, one client without grants keeps appending to two files and moving them, before watchers.
	rally bool
	// In a crossfire, clients keep appending to one of two files in transactions that read the other.
	crossfire bool
	duration  time.Duration // of work under faults
	rest      time.Duration // the longest between a client's bursts
	faults    int
	mix       []int // indexes in faultKinds

	// Heartbeats are most of what a run costs, so long runs have slow rings.
	tick     time.Duration
	wanDelay time.Duration
	// lags delay what each region's replicas hear from other regions, so that clients can get ahead of them.
	lags            []time.Duration
	checkpointEvery int // entries, on average
}

// Small layouts come more often, as they are cheaper.
var layouts = [][]int{{3, 3, 3}, {3, 1, 1}, {1, 3, 1}, {1, 1, 1}, {3, 3}, {1, 3}, {2, 1}, {3}}

var modeMixes = [][]history.Consistency{{history.Strong}, {history.Causal}, {history.Strong, history.Causal, history.Strict}}

func (w *world) drawPlan() plan {
	p := plan{
		layout: pick(w, layouts...), clients: 1 + w.random.IntN(3), watchers: w.random.IntN(3),
		modes:    pick(w, modeMixes...),
		duration: w.between(4*time.Second, 12*time.Second), rest: time.Second, tick: 100 * time.Millisecond,
		wanDelay: w.between(5*time.Millisecond, 60*time.Millisecond), checkpointEvery: pick(w, 5, 20, 100),
	}
	if p.rally = w.oneIn(6); p.rally {
		p.clients, p.watchers, p.modes = 1, 3, []history.Consistency{history.Causal}
	} else if p.crossfire = w.oneIn(8); p.crossfire {
		p.clients = 3
	}
	for range p.layout {
		p.lags = append(p.lags, pick(w, 0, 0, w.between(0, 250*time.Millisecond)))
	}
	if p.rally {
		p.lags[len(p.lags)-1] = 250 * time.Millisecond
	}
	if w.oneIn(3) { // long enough for lapses and for epochs that start by themselves
		p.duration, p.rest, p.tick = w.between(40*time.Second, 55*time.Second), 6*time.Second, 400*time.Millisecond
	}
	if !w.oneIn(6) {
		p.faults = 1 + w.random.IntN(10)
		p.mix = w.random.Perm(len(faultKinds))[:pick(w, 1, 2, 4, len(faultKinds))]
	}
	return p
}
