package campaign

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"globalfs/experiments/internal/report"
	"globalfs/internal/dev/devdir"
)

const method = "Three regions have three nodes and a mount each. On each mount, processes create, extend, read and unlink files, " +
	"rename them between partitions, and fsync each change. Clients of the Go API transfer amounts between files in transactions. " +
	"Large extended attributes force checkpoints, and `gc` runs all the time. " +
	"The faults follow from the seed %d, come every %v on average, and last up to %v, or one in ten up to %v. " +
	"Some wait for a rename, a transaction, a checkpoint or a collection to hit. A kill is SIGKILL, so the machine's page cache survives it: " +
	"this is no test of a power cut.\n\n" +
	"A fault counts as *during* something that had begun before it and had not ended once it had taken effect, or was ended by it. " +
	"For a rename, that is the system call, if the fault hits its mount, or a node or the link of the mount's, the source's or the destination's region. " +
	"For a transaction, it is the call of `Transact` for a transfer between two partitions, if the fault hits any node or link. " +
	"For a checkpoint, it is an unfinished checkpoint file of a node that is hit. For a collection, it is the call that sweeps that node's region."

// page is made only for a run in which every check has passed.
func (f *figures) page() *report.Report {
	page := report.New("Fault campaign", fmt.Sprintf(method, f.Seed, meanInterval, shortFault, longFault), f)
	count := func(wanted func(strike) bool) int {
		return len(slices.DeleteFunc(slices.Clone(f.Strikes), func(s strike) bool { return !wanted(s) }))
	}
	targets := report.NewTargetTable()
	targets.Judge("Faults", float64(len(f.Strikes)), report.AtLeast(200))
	for _, a := range activities {
		targets.Judge("Faults during "+string(a), float64(count(func(s strike) bool { return slices.Contains(s.During, a) })), report.AtLeast(1))
	}
	targets.Judge("Blocks on disk after deleting and `gc`, to what is live", float64(f.Space.After)/float64(f.Space.Live), report.AtMost(2))
	page.Table(targets)

	page.Text("**Nothing that was fsynced was lost.** Each region read all %s files, with %s, through its mount and through a new client. "+
		"Each had its bytes and existed exactly once, no unlinked file was back, and `fsck` passed.",
		humanize.Comma(int64(f.Verified.Files)), humanize.IBytes(uint64(f.Verified.Bytes)))
	page.Text("**The transfers kept their total.** %s committed, within and across partitions: each that had succeeded, and none that had failed for certain. "+
		"No transaction that read all accounts found another total, and no mount saw half of a transfer.", humanize.Comma(f.Transfers))
	page.Text("Then all but one in %d of the files were deleted. `gc` took the nodes' `blocks` directories from %s to %s, "+
		"for %s of live copies, and the same checks passed again.",
		keepOneIn, humanize.IBytes(uint64(f.Space.Before)), humanize.IBytes(uint64(f.Space.After)), humanize.IBytes(uint64(f.Space.Live)))

	page.Text("## Faults\n\nThey took %.0f s, and %d began while another lasted.", f.Seconds, count(func(s strike) bool { return s.Overlapping }))
	faults := report.NewTable("Fault", "Count", "During a rename", "During a transaction", "During a checkpoint", "During a collection")
	for _, k := range append(slices.Compact(slices.Clone(kinds)), kind{devdir.Kill, everything}) {
		row := []any{fmt.Sprint(k.Action, " ", k.Victim), count(func(s strike) bool { return s.kind == k })}
		for _, a := range activities {
			row = append(row, count(func(s strike) bool { return s.kind == k && slices.Contains(s.During, a) }))
		}
		faults.Row(row...)
	}
	page.Table(faults)
	f.describeLoad(page)
	return page
}

func (f *figures) describeLoad(page *report.Report) {
	steps := report.NewTable("Step", "Succeeded", "Failed")
	for _, step := range slices.Sorted(maps.Keys(f.Steps.Succeeded)) {
		steps.Row(step, f.Steps.Succeeded[step], f.Steps.Failed[step])
	}
	var errors []string
	for _, name := range slices.Sorted(maps.Keys(f.Steps.Errors)) {
		errors = append(errors, fmt.Sprintf("%d `%s`", f.Steps.Errors[name], name))
	}
	page.Text("## Load\n\nThe slowest step took %s s. The errors were: %s.", report.Number(f.Steps.Slowest), strings.Join(errors, ", "))
	page.Table(steps)

	page.Text("## Histories\n\nClients in each region appended to files in every partition, and read them. Both histories passed.")
	histories := report.NewTable("Clients", "Checked for", "Operations", "Reads")
	histories.Row("The mounts, and `causal` clients", "durability and order", f.Mixed.Operations, f.Mixed.Reads)
	histories.Row("The same, before and after the faults", "visibility", "", f.Mixed.ReadsInContact)
	histories.Row("`strict` clients", "linearizability", f.Strict.Operations, f.Strict.Reads)
	page.Table(histories)
}
