package main

import (
	"cmp"
	"slices"
	"strings"
)

// A suite is one run of a package's test binary.
type suite struct {
	pkg   string
	tests []string // patterns, as for go test -run
	args  []string
}

const posixTests = "./e2e/posix"

// shortSet is what CI runs.
var shortSet = []suite{
	{pkg: posixTests, tests: []string{
		"TestMappedWritesLand",
		"TestAMappingFollowsWrites",

		"TestAppendsLandWholeAndInOrder",
		"TestChangesShowThroughAnOpenDescriptor",
		"TestShrinkingThenGrowingLeavesZeros",
		"TestWritesToOnePageFromTwoMountsAllLand",
		"TestHolesTakeNoSpaceAndCanBeFound",

		"TestALockIsWaitedForUntilUnlockOrClose",
		"TestLocksGuardACounter",
		"TestWhichCloseEndsALock",
		"TestASignalEndsTheWaitForALock",

		"TestNamesComeAndGoAtOnce",
		"TestRenameFlags",
		"TestInodesKeepTheirNumbersAndLocksAcrossPartitions",
		"TestWhatIsOpenOutlivesItsName",
	}},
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
