package status

import (
	"fmt"
	"strings"

	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
)

// judgeFormat needs the report's regions.
func (j *judgement) judgeFormat(answers []*answer) {
	j.NewestFormat, j.HeldBackBy = format.Newest, []string{}
	for _, a := range answers {
		if a.status != nil && a.status.Roster > 0 {
			j.Format = max(j.Format, format.Of(a.status.Format))
		}
	}
	for _, node := range j.Nodes() {
		if j.Format < j.NewestFormat && node.NewestFormat < j.NewestFormat {
			j.HeldBackBy = append(j.HeldBackBy, node.Name)
		}
		if err := roster.CheckRelease(node.Name, node.NewestFormat, j.Format); err != nil && node.Up {
			j.problem("%v", err)
		}
	}
}

// Nodes returns the nodes of all regions.
func (r Report) Nodes() (nodes []Node) {
	for _, region := range r.Regions {
		nodes = append(nodes, region.Nodes...)
	}
	return nodes
}

// Holdup says which nodes keep the cluster from the newest format version, and what to do about them.
func (r Report) Holdup() string {
	var old, down, parts []string
	for _, node := range r.Nodes() {
		if !node.Up {
			down = append(down, node.Name)
		} else if node.NewestFormat < r.NewestFormat {
			old = append(old, node.Name)
		}
	}
	if len(old) > 0 {
		parts = append(parts, "install this release on "+strings.Join(old, ", "))
	}
	if len(down) > 0 {
		parts = append(parts, "bring back or remove "+strings.Join(down, ", "))
	}
	return strings.Join(parts, "; ")
}

func (r Report) formatLine() string {
	switch {
	case r.Format == 0:
		return "The format version is not known yet."
	case r.Format > r.NewestFormat:
		return fmt.Sprintf("Format version %d, which is newer than this release.", r.Format)
	case r.Format == r.NewestFormat:
		return fmt.Sprintf("Format version %d.", r.Format)
	case len(r.HeldBackBy) > 0:
		return fmt.Sprintf("Format version %d. Version %d is held back: %s.", r.Format, r.NewestFormat, r.Holdup())
	}
	return fmt.Sprintf(`Format version %d. Every node is ready for version %d: run "globalfs upgrade".`, r.Format, r.NewestFormat)
}
