package apps

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
)

const (
	stored        = "Stored measurements"
	measurePeriod = 250 * time.Millisecond
)

//go:embed measure.sh
var measureScript string

// Measurements is the experiment with a shell script.
func Measurements(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	return application{
		name: "measurements", title: "Measurements in one directory", dir: "measurements", cues: ".EventualConsistency/.MaxTime=500",
		method: fmt.Sprintf("In each region a shell script runs every %v, or when its last run has ended. It writes the load average to a new file, syncs it, "+
			"renames it and syncs the directory. A measurement is acknowledged when the script has succeeded. "+
			"A journal takes no round trips, so the rate rises while one is in use.", measurePeriod) + auditMethod,
		step: 2 * time.Second, run: runMeasurements, judge: func(targets *report.Table, o *outcome) { judgeWriting(targets, o, stored) },
	}.compare(ctx, l)
}

func runMeasurements(ctx context.Context, t *trial) error {
	var acknowledged receipts
	var activities []*activity
	for _, region := range t.Regions() {
		var count int
		activities = append(activities, &activity{
			What: stored, Where: region, workers: 1, period: measurePeriod,
			attempt: func(ctx context.Context) (int, error) {
				count++
				return 1, measure(ctx, t.path(region), fmt.Sprint(region, "-", count), &acknowledged)
			},
		})
	}
	if err := t.play(ctx, activities...); err != nil {
		return err
	}
	return t.verify(ctx, &acknowledged, readMeasurements)
}

func measure(ctx context.Context, dir, name string, r *receipts) error {
	reading, err := process.Run(ctx, "sh", "-c", measureScript, "measure.sh", dir, name)
	if err == nil {
		r.acknowledge(item{name, reading})
	}
	return err
}

func readMeasurements(_ context.Context, dir string) (found []item, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		data, failure := os.ReadFile(filepath.Join(dir, entry.Name()))
		found, err = append(found, item{entry.Name(), data}), errors.Join(err, failure)
	}
	return found, err
}
