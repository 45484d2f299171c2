package apps

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"globalfs/experiments/internal/report"
)

const auditMethod = " When the journals are empty, all is read by the path without cues, in every region and through a new mount; each count is the worst of those."

func (a application) page(plain, cued *outcome) *report.Report {
	both := []*outcome{plain, cued}
	page := report.New(a.title, fmt.Sprintf("%s\n\nThree regions have three nodes and a mount each. %s, which leads the global ring, is cut off for %.0f s, "+
		"and its programs go on. The directory is global, so even without cues the other two regions keep it; "+
		"there only updates of what the lost mount holds under a delegation wait, as the cut is too short for that to lapse. "+
		"There is one run with `%s` and one with `%s`, each on a new cluster; nothing else differs. The targets are for the run with cues.",
		a.method, lostRegion, cued.Healed, plain.Path, cued.Path), both)
	targets := report.NewTargetTable()
	a.judge(targets, cued)
	page.Table(targets)

	rates := report.NewTable("What", "Where", "Run", "Before the cut, /s", "During, /s", "After, /s", "Longest gap, s", "Failed attempts")
	for i := range cued.Activities {
		for _, o := range both {
			w := o.Activities[i]
			rates.Row(w.What, w.Where, o.Name, w.Before, w.During, w.After, w.LongestGap, w.Failed)
		}
	}
	page.Table(rates)
	if plain.Audit != nil && cued.Audit != nil {
		audits := report.NewTable("Run", "Acknowledged", "Missing", "Damaged", "Duplicates", "Found but not acknowledged")
		for _, o := range both {
			audits.Row(o.Name, o.Audit.Acknowledged, o.Audit.Missing, o.Audit.Damaged, o.Audit.Duplicates, o.Audit.Others)
		}
		page.Table(audits)
	}
	if m := cued.Merge; m != nil {
		page.Text("With cues %d updates went through the mounts' journals, with %d conflicts. The journals were empty %.1f s after the load had ended.",
			m.Updates, m.Conflicts, m.Overtime)
	}
	for _, o := range both {
		for _, timeline := range o.timelines() {
			page.Timeline(timeline)
		}
	}
	return page
}

func (o *outcome) slug() string { return strings.ReplaceAll(o.Name, " ", "-") }

// timelines has one for each kind of activity, with a line for each place.
func (o *outcome) timelines() (all []report.Timeline) {
	for _, a := range o.Activities {
		title := a.What + ", " + o.Name
		i := slices.IndexFunc(all, func(t report.Timeline) bool { return t.Title == title })
		if i < 0 {
			i, all = len(all), append(all, report.Timeline{
				Name: strings.ToLower(strings.ReplaceAll(a.What, " ", "-")) + "-" + o.slug(), Title: title, Unit: "per second",
				Start: o.Began, Step: o.Step, Marks: []report.Mark{{Label: lostRegion + " is cut off"}, {Label: "heal", Seconds: o.Healed}},
			})
		}
		all[i].Series = append(all[i].Series, report.Series{Name: a.Where, Rates: a.Rates})
	}
	return all
}

// total sums up one kind of activity over its places. Its gap is the longest of theirs.
func (o *outcome) total(what string) (s summary) {
	for _, a := range o.Activities {
		if a.What == what {
			s.During, s.LongestGap, s.Failed, s.Wrong = s.During+a.During, max(s.LongestGap, a.LongestGap), s.Failed+a.Failed, s.Wrong+a.Wrong
		}
	}
	return s
}

// judgeWriting also bounds the gap, as a program that acknowledges nothing loses nothing.
func judgeWriting(targets *report.Table, o *outcome, what string) {
	lost := math.NaN()
	if o.Audit != nil {
		lost = float64(o.Audit.lost())
	}
	targets.Judge(what+" that are missing or damaged after the return", lost, report.AtMost(0))
	targets.Judge("Longest time in which a region acknowledged none, s", o.total(what).LongestGap, report.AtMost(5))
}
