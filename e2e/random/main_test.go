// Package random does seeded random work through real mounts in three regions, and checks it against a model after
// every step. The model says what the documentation promises, and knows nothing of how that is kept.
//
// To add a feature, write a step and give it a row in the table in kinds_test.go.
package random

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seeds     = flag.Int("seeds", 1, "how many seeds to run in each mode")
	steps     = flag.Int("steps", 0, "the steps of each run; by default once through the deck of all kinds")
	onlyModes = flag.String("mode", "strong,causal,strict", "the consistency modes, with commas between them")
	nodes     = flag.Int("nodes", 1, "the nodes in each region")
	wan       = flag.Bool("wan", false, "delay the traffic between regions")
	longest   = flag.Duration("pause", 3*time.Second, "the longest pause of a mount, up to 20s")
	only      = flag.String("only", "", "the kinds of step to take, with commas between them; by default all")
	without   = flag.String("without", "", "kinds of step to leave out")
	binary    = flag.String("binary", "", "the globalfs program to test; by default it is built")
	showStory = flag.Bool("story", false, "print every call as it is made")
)

func TestMain(m *testing.M) {
	if encoded := os.Getenv(workerVariable); encoded != "" {
		os.Exit(work(encoded))
	}
	flag.Parse()
	if *binary != "" {
		_ = os.Setenv("GLOBALFS_TEST_BINARY", *binary) // the name is valid
	}
	testcluster.TestTimeout = 24 * time.Hour // each call has a limit of its own
	testcluster.Main(m)
}

func TestRandomWork(t *testing.T) {
	t.Parallel()
	base := settings{Steps: *steps, Nodes: *nodes, WAN: *wan, Pause: *longest, Only: commaList(*only), Without: commaList(*without)}
	runSet(t, base, commaList(*onlyModes), *firstSeed, *seeds)
}

func commaList(list string) []string {
	return strings.FieldsFunc(list, func(c rune) bool { return c == ',' })
}

// runSet runs some seeds in each of the modes, side by side.
func runSet(t *testing.T, base settings, modes []string, first uint64, count int) {
	if err := base.validate(); err != nil {
		t.Fatal(err)
	}
	if len(modes) == 0 || count < 1 {
		t.Fatal("-mode and -seeds leave nothing to run")
	}
	deckSize := len(newDeck(base.kinds()))
	base.Steps = cmp.Or(base.Steps, deckSize)

	var reached tally
	t.Cleanup(func() {
		t.Logf("reached: %v", &reached)
		whole := base.Steps >= deckSize && len(modes) == len(allModes) && len(base.kinds()) == len(kinds())
		if whole && !t.Failed() {
			reached.demand(t, situations...)
		}
	})
	for seed := first; seed < first+uint64(count); seed++ {
		for _, mode := range modes {
			s := base
			s.Seed, s.Mode = seed, mode
			t.Run(fmt.Sprintf("%s-%d", mode, seed), func(t *testing.T) {
				t.Parallel()
				supervise(t, s, &reached)
			})
		}
	}
}
