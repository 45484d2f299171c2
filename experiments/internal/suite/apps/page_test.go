package apps

import (
	"strings"
	"testing"

	"globalfs/experiments/internal/report"
)

func TestEveryTargetCanBeMissed(t *testing.T) {
	with := func(what string, s summary) *activity { return &activity{What: what, summary: s} }
	well := summary{During: 20, LongestGap: 1}
	cache := func(second summary, origin float64) *outcome {
		return &outcome{Activities: []*activity{with(answers, well), with(answers, second), with(originRequests, summary{During: origin})}}
	}
	mail := func(delivery, reading summary, a audit) *outcome {
		return &outcome{Activities: []*activity{with(delivered, delivery), with(delivered, well), with(readBack, reading)}, Audit: &a}
	}
	for i, test := range []struct {
		judge  func(*report.Table, *outcome)
		o      *outcome
		missed string
	}{
		{judgeWebCache, cache(well, 4), ""},
		{judgeWebCache, cache(summary{During: 20, Failed: 1}, 4), "Requests that failed"},
		{judgeWebCache, cache(summary{During: 20, LongestGap: 3}, 4), "Longest time"},
		{judgeWebCache, cache(well, 20), "during the cut"},
		{judgeWebCache, &outcome{Activities: cache(well, 4).Activities, Fills: 3 * currentPages}, "first page"},
		{judgeMail, mail(well, well, audit{Acknowledged: 9}), ""},
		{judgeMail, mail(well, well, audit{Acknowledged: 9, Missing: 1}), "missing or damaged"},
		{judgeMail, mail(well, well, audit{Acknowledged: 9, Damaged: 1}), "missing or damaged"},
		{judgeMail, mail(summary{LongestGap: 20}, well, audit{}), "Longest time"},
		{judgeMail, mail(well, summary{Failed: 1, Wrong: 1}, audit{Acknowledged: 9}), "wrong bytes"},
	} {
		targets := report.NewTargetTable()
		test.judge(targets, test.o)
		rows := strings.Split(targets.String(), "\n")[2:]
		if len(rows) < 3 || !strings.Contains(targets.String(), test.missed) {
			t.Errorf("case %d:\n%s", i, targets)
		}
		for _, row := range rows {
			verdict := "| met |"
			if test.missed != "" && strings.Contains(row, test.missed) {
				verdict = "| **missed** |"
			}
			if !strings.HasSuffix(row, verdict) {
				t.Errorf("case %d: %s", i, row)
			}
		}
	}
}
