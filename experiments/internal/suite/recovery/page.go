package recovery

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize"

	"globalfs/experiments/internal/report"
	"globalfs/internal/dev/devdir"
)

func (f *figures) page() *report.Report {
	page := report.New("Recovery", fmt.Sprintf("Three regions have three nodes and a mount each. On each mount one process writes to the region's partition, "+
		"and one to the global partition: it creates a file of 1 KB, writes and fsyncs it, and rests for %v. "+
		"A stall lasts from the fault to the end of the last gap of over %v between two files; with no such gap, it is the longest. "+
		"The local stall is that of the region concerned. The global stall is the longest among the mounts that the fault leaves in contact. "+
		"The failed calls are those of all writers that it leaves in contact with their partition. Each fault is tried once.", thinkTime, longGap), f)

	var afterLeader, afterRegion, whileCut float64
	details := report.NewTable("Fault", "Hits the global leader", "Local stall, s", "Global stall, s", "Failed calls", "From mending until all have caught up, s")
	for _, t := range f.Trials {
		local := t.LocalStall
		switch {
		case t.victim != wholeRegion:
			afterLeader = max(afterLeader, local)
		case t.action == devdir.Cut:
			afterRegion, whileCut = max(afterRegion, t.GlobalStall), max(whileCut, t.SlowestLocal)
		default:
			afterRegion, local = max(afterRegion, t.GlobalStall), math.NaN()
		}
		details.Row(t.name, map[bool]string{true: "yes", false: "no"}[t.LedGlobal], local, t.GlobalStall, t.Failures, t.CaughtUp-t.Mended)
	}
	targets := report.NewTargetTable()
	targets.Judge("Local writes resume after their leader's death or pause, s", afterLeader, report.AtMost(3))
	targets.Judge("Global writes resume after a region's loss, s", afterRegion, report.AtMost(10))
	targets.Judge("Slowest local file in a cut-off region, with its fsync, s", whileCut, report.AtMost(0.5))
	page.Table(targets)
	page.Table(details)
	page.Text("Afterwards every region read all %s files and found each fsynced byte, and `fsck` passed.", humanize.Comma(int64(f.Verified.Files)))

	for _, t := range f.Trials {
		if t.plot != "" {
			page.Timeline(report.Timeline{
				Name: t.plot, Title: t.name, Unit: "fsynced files/s", Start: -margin.Seconds(), Step: step.Seconds(), Series: t.Series,
				Marks: []report.Mark{{Label: string(t.action)}, {Label: string(t.action.Cure()), Seconds: t.Mended}},
			})
		}
	}
	return page
}
