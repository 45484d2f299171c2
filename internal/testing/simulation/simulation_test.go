package simulation

import (
	"flag"
	"io"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"globalfs/internal/testing/simulation/history"
)

const quickSeeds = 120

var (
	first   = flag.Uint64("seed", 0, "the first seed")
	seeds   = flag.Uint64("seeds", quickSeeds, "how many seeds to run")
	verbose = flag.Bool("story", false, "print all that happens")
)

func TestSeeds(t *testing.T) {
	defer debug.SetGCPercent(debug.SetGCPercent(400)) // little of what a run allocates stays
	var log io.Writer
	if *verbose {
		log = os.Stdout
	}
	total, simulated := map[Event]int{}, time.Duration(0)
	missing := func(e Event) bool { return total[e] == 0 && *seeds >= quickSeeds }
	seed := *first
	// Any change to the product changes what each seed does, so a rare event may take a few more.
	for ; seed < *first+*seeds || seed < *first+4*quickSeeds && slices.ContainsFunc(Events, missing); seed++ {
		result, err := Run(seed, log)
		if err != nil {
			t.Errorf("seed %d: %v\nreplay it with -seed %d -seeds 1 -story", seed, err, seed)
		}
		simulated += result.Simulated
		for event, count := range result.Reached {
			total[event] += count
		}
	}
	t.Logf("%d seeds simulated %v", seed-*first, simulated.Round(time.Second))
	for _, event := range Events {
		if t.Logf("%9d %s", total[event], event); missing(event) {
			t.Errorf("there were no %s", event)
		}
	}
}

func calmPlan(layout ...int) plan {
	return plan{
		layout: layout, lags: make([]time.Duration, len(layout)), clients: 4, modes: []history.Consistency{history.Strict},
		duration: 5 * time.Second, rest: time.Second / 2, tick: 100 * time.Millisecond, wanDelay: 50 * time.Millisecond, checkpointEvery: 100,
	}
}

func TestStrictReadsGetThroughASlowWAN(t *testing.T) {
	w := newWorld(0, nil)
	w.plan = calmPlan(1, 3)
	w.plan.lags = []time.Duration{250 * time.Millisecond, 250 * time.Millisecond}
	if _, err := w.run(); err != nil {
		t.Error(err)
	}
}

func TestASeedGivesTheSameRunAgain(t *testing.T) {
	traces := map[uint64]bool{}
	for seed := range uint64(10) {
		once, _ := Run(seed, nil)
		if again, _ := Run(seed, nil); once.Trace != again.Trace || traces[once.Trace] {
			t.Errorf("seed %d gave the traces %x and %x, and the seeds before it %v", seed, once.Trace, again.Trace, traces)
		}
		traces[once.Trace] = true
	}
}
