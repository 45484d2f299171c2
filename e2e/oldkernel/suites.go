package main

import (
	"cmp"
	"slices"
	"strings"
)

// A suite is one run of a package's test binary, in a guest of its own.
type suite struct {
	pkg   string
	tests []string // patterns, as for go test -run
	args  []string
}

const posixTests = "./e2e/posix"

// shortSet is what CI runs, two suites at a time. A second in a guest takes the host about five.
var shortSet = []suite{
	{pkg: posixTests, tests: []string{
		"TestAppendsLandWholeAndInOrder",
		"TestChangesShowThroughAnOpenDescriptor",
		"TestShrinkingThenGrowingLeavesZeros",
		"TestHolesTakeNoSpaceAndCanBeFound",

		"TestMappedWritesLand",
		"TestAMappingFollowsWrites",
		"TestAStoreUndoesNoWriteToItsPage",
		"TestAWriteUndoesAnEarlierStoreToItsBytes",
		"TestTurnsAtTheEndOfAFileThatHasCachedPages",

		"TestALockIsWaitedForUntilUnlockOrClose",
		"TestALockIsFreeWhenCloseReturns",
		"TestWhichCloseEndsALock",
		"TestASignalEndsTheWaitForALock",

		"TestNamesComeAndGoAtOnce",
		"TestRenameFlags",
		"TestInodesKeepTheirNumbersAndLocksAcrossPartitions",
	}},
	{pkg: "./e2e/units", tests: []string{"Test"}},
}

func chooseSuites(pkg, pattern string, args []string) []suite {
	if pkg != "" || pattern != "" {
		return []suite{{pkg: cmp.Or(pkg, posixTests), tests: []string{pattern}, args: args}}
	}
	suites := slices.Clone(shortSet)
	for i := range suites {
		suites[i].args = slices.Concat(suites[i].args, args)
	}
	return suites
}

func (s suite) pattern() string { return strings.Join(s.tests, "|") }
