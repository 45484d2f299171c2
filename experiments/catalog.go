package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/suite/apps"
	"globalfs/experiments/internal/suite/autotools"
	"globalfs/experiments/internal/suite/blocks"
	"globalfs/experiments/internal/suite/campaign"
	"globalfs/experiments/internal/suite/cooperation"
	"globalfs/experiments/internal/suite/fsync"
	"globalfs/experiments/internal/suite/growth"
	"globalfs/experiments/internal/suite/independence"
	"globalfs/experiments/internal/suite/million"
	"globalfs/experiments/internal/suite/operations"
	"globalfs/experiments/internal/suite/peers"
	"globalfs/experiments/internal/suite/randomio"
	"globalfs/experiments/internal/suite/recovery"
	"globalfs/experiments/internal/suite/scaling"
	"globalfs/experiments/internal/suite/sorting"
)

type experiment struct {
	name, summary string
	// run may return both a report and an error, if what it measured before the failure holds.
	run   func(context.Context, *lab.Lab) (*report.Report, error)
	needs string // a flag or a Debian package without which it can't run
}

var catalog = []experiment{
	{"peers", "everyday workloads beside MooseFS and GlusterFS", peers.Run, "--bench"},
	{"growth", "the create rate in a large directory, and a mount's memory", growth.Run, ""},
	{"million", "a replica's heap, restart and checkpoints at a million files", million.Run, ""},
	{"independence", "what local work and cold reads need of the WAN, and idle CPU", independence.Run, ""},
	{"operations", "throughput and latency by execution and consistency mode", operations.Run, ""},
	{"blocks", "the datastore's puts and gets", blocks.Run, ""},
	{"randomio", "random reads and writes of a large file", randomio.Run, ""},
	{"sort", "sorting records by reading and writing, and by slicing", sorting.Run, ""},
	{"autotools", "tar, configure and make; with --bench, beside the peers", autotools.Run, "--tarball"},
	{"scaling", "one region's throughput among 1 to 9 regions", scaling.Run, ""},
	{"fsync", "the cost of durability", fsync.Run, ""},
	{"crowd", "what the servers send when 8 mounts or 100 clients read one file", cooperation.Crowd, ""},
	{"thinlinks", "15 clients in 5 regions read one file over links of 6 Mbit/s", cooperation.ThinLinks, ""},
	{"edits", "what a changed file moves; with --releases, also a new release", cooperation.Edits, ""},
	{"recovery", "how long writes stall when a leader or a region is lost", recovery.Run, ""},
	{"webcache", "nginx's shared cache through a region's loss, with and without cues", apps.WebCache, apps.NginxPackage},
	{"mail", "a Maildir under Dovecot through the same", apps.Mail, apps.DovecotPackage},
	{"measurements", "scripts that write to one directory through the same", apps.Measurements, ""},
	{"campaign", "random kills, pauses and cuts under load, with all data verified", campaign.Run, ""},
}

func describeCatalog() string {
	var lines []string
	for _, e := range catalog {
		line := fmt.Sprintf("  %-13s %s", e.name, e.summary)
		if e.needs != "" {
			line += " (needs " + e.needs + ")"
		}
		lines = append(lines, line)
	}
	return strings.Join(lines, "\n")
}

// choose returns the named experiments, or all that the settings and the installed packages allow.
func choose(names []string, settings lab.Settings, installed func(string) bool) (chosen []experiment, err error) {
	for _, name := range names {
		if !slices.ContainsFunc(catalog, func(e experiment) bool { return e.name == name }) {
			return nil, fmt.Errorf("there is no experiment %q; --help lists them", name)
		}
	}
	lacking := map[string]bool{
		"--bench": settings.Bench == "", "--tarball": settings.Tarball == "",
		apps.NginxPackage: !installed(apps.NginxPackage), apps.DovecotPackage: !installed(apps.DovecotPackage),
	}
	for _, e := range catalog {
		switch named := slices.Contains(names, e.name); {
		case len(names) > 0 && !named:
		case !lacking[e.needs]:
			chosen = append(chosen, e)
		case named:
			return nil, fmt.Errorf("%s needs %s; see --help", e.name, e.needs)
		default:
			fmt.Fprintf(os.Stderr, "leaving out %s, which needs %s\n", e.name, e.needs)
		}
	}
	return chosen, nil
}
