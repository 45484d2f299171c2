package status

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"

	"globalfs/internal/base/inert"
	"globalfs/internal/cluster/config"
)

// A list of mounts, delegations or locks shows this many. JSON has more.
const maxRows = 20

// page is tables with an empty line between them. Whatever is put in a cell stays in it.
type page struct{ *tabwriter.Writer }

func (p page) table(headings ...any) {
	fmt.Fprintln(p)
	p.row(headings...)
}

func (p page) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = cmp.Or(inert.Line(fmt.Sprint(cell)), "-")
	}
	fmt.Fprintln(p, strings.Join(texts, "\t"))
}

func (p page) rest(total int64, listed int, what string) {
	if more := total - int64(min(listed, maxRows)); more > 0 {
		fmt.Fprintf(p, "and %d more %s\n", more, what)
	}
}

func size(bytes int64) string { return humanize.IBytes(uint64(bytes)) }

// WriteText writes the report for a person: the verdict and what to do about it, and then the details.
func (r Report) WriteText(w io.Writer) error {
	verdict := "healthy"
	if !r.Healthy {
		verdict = "NOT healthy"
	}
	p := page{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	fmt.Fprintf(p, "Cluster %s is %s.\n", r.Cluster, verdict)
	for _, problem := range folded(r.Problems) {
		p.row("problem: " + problem)
	}
	for _, warning := range folded(r.Warnings) {
		p.row("warning: " + warning)
	}
	p.row(r.formatLine())
	if r.GlobalMetadata.Budget > 0 {
		p.row(fmt.Sprintf("The global metadata takes %v.", r.GlobalMetadata))
	}
	r.writeRegions(p)
	p.table("NODE", "ADDRESS", "STATE", "LEADS", "LAG", "BLOCKS", "FREE", "SHORT")
	for _, region := range r.Regions {
		for _, node := range region.Nodes {
			p.row(append([]any{node.Name, node.Address}, r.cells(region, node)...)...)
		}
	}
	r.writeUsers(p)
	return p.Flush()
}

// folded says once what holds for several nodes or regions. Such a sentence starts with the name.
func folded(sentences []string) (lines []string) {
	others := map[string][]string{}
	for _, sentence := range sentences {
		if name, rest, _ := strings.Cut(sentence, " "); others[rest] == nil {
			others[rest], lines = []string{}, append(lines, sentence)
		} else {
			others[rest] = append(others[rest], name)
		}
	}
	for i, line := range lines {
		if _, rest, _ := strings.Cut(line, " "); len(others[rest]) > 0 {
			lines[i] += " (likewise " + strings.Join(others[rest], ", ") + ")"
		}
	}
	return lines
}

func (r Report) writeRegions(p page) {
	p.table("REGION", "LEADER", "UP", "BLOCKS", "FREE", "CAPACITY", "USED", "METADATA")
	for _, region := range r.Regions {
		up, used := 0, ""
		for _, node := range region.Nodes {
			if node.Up {
				up++
			}
		}
		if region.DiskTotal > 0 {
			used = fmt.Sprintf("%.0f%%", 100-100*float64(region.DiskFree)/float64(region.DiskTotal))
		}
		p.row(region.Name, cmp.Or(region.Leader, "none"), fmt.Sprintf("%d/%d", up, len(region.Nodes)),
			size(region.BlockBytes), size(region.DiskFree), size(region.DiskTotal), used, region.Metadata)
	}
}

func (r Report) cells(region Region, node Node) []any {
	if !node.Up {
		return []any{"down", "", "", "", "", ""}
	}
	state := "up"
	switch {
	case node.Stage != config.Active.String():
		state = node.Stage
	case node.HungDisk != "":
		state = "hung"
	case node.Lag > 0:
		state = "behind"
	case !node.CaughtUp:
		state = "leaderless"
	case node.Filling || node.Damaged > 0:
		state = "repairing"
	}
	var leads []string
	if node.Name == region.Leader {
		leads = append(leads, region.Name)
	}
	if node.Name == r.GlobalLeader {
		leads = append(leads, "global")
	}
	return []any{state, strings.Join(leads, ", "), node.Lag, size(node.BlockBytes), size(node.DiskFree), node.ShortOfCopies}
}

func (r Report) writeUsers(p page) {
	if r.Mounts == nil {
		fmt.Fprintln(p, "\nWith an admin's certificate, this also lists mounts, delegations and locks.")
		return
	}
	if len(r.Mounts) == 0 {
		fmt.Fprintln(p, "\nNo mount or program is registered.")
		return
	}
	var delegations, locks int64
	titles := map[string]string{}
	p.table("HOST", "MOUNT", "PID", "REGION", "CERTIFICATE", "STATE", "DELEGATIONS", "LOCKS")
	for i, m := range r.Mounts {
		if titles[m.ID], delegations, locks = m.title(), delegations+m.Delegations, locks+m.Locks; i < maxRows {
			p.row(m.Host, cmp.Or(m.Mountpoint, "program "+m.Program), m.Pid, m.Region, m.Certificate, m.State, m.Delegations, m.Locks)
		}
	}
	p.rest(int64(len(r.Mounts)), len(r.Mounts), "mounts")

	if len(r.Delegations) > 0 {
		p.table("DELEGATED TO", "PARTITION", "STATE", "INODES", "PATH")
	}
	for _, d := range r.Delegations[:min(len(r.Delegations), maxRows)] {
		p.row(titles[d.Mount], d.Partition, map[bool]string{false: "held", true: "recalled"}[d.Recalled], d.Inodes, d.Path)
	}
	p.rest(delegations, len(r.Delegations), "delegations")

	if len(r.Locks) > 0 {
		p.table("LOCKED BY", "PID", "KIND", "MODE", "BYTES", "PATH")
	}
	for _, l := range r.Locks[:min(len(r.Locks), maxRows)] {
		mode := map[bool]string{false: "shared", true: "exclusive"}[l.Exclusive]
		p.row(titles[l.Mount], l.Pid, l.Kind, mode, l.bytes(), cmp.Or(l.Path, fmt.Sprintf("inode %d of %s", l.Inode, l.Partition)))
	}
	p.rest(locks, len(r.Locks), "locks")
}

func (l Lock) bytes() string {
	switch {
	case l.Last < math.MaxInt64:
		return fmt.Sprintf("%d-%d", l.First, l.Last)
	case l.First > 0:
		return fmt.Sprintf("%d-", l.First)
	}
	return "all"
}
