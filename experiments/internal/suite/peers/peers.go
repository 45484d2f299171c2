// Package peers times everyday workloads on GlobalFS, MooseFS and GlusterFS in one run.
package peers

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"

	"globalfs/experiments/internal/lab"
	"globalfs/experiments/internal/process"
	"globalfs/experiments/internal/report"
	"globalfs/experiments/internal/systems"
)

// outcome is the line that the workloads program prints for a workload.
type outcome struct {
	Workload string  `json:"workload"`
	Seconds  float64 `json:"seconds"`
	Rate     float64 `json:"rate"`
	Unit     string  `json:"unit"`
	Error    string  `json:"error,omitempty"`
}

// figures hold the outcomes of all rounds.
type figures map[systems.System][]outcome

// Run is the experiment.
func Run(ctx context.Context, l *lab.Lab) (*report.Report, error) {
	scale := "0.5"
	if l.Quick {
		scale = "0.02"
	}
	all := figures{}
	failures := systems.InTurn(ctx, l, func(ctx context.Context, system systems.System, dir string) (failed error) {
		for _, w := range workloads {
			// Removing the files would take the peers longer than some workloads do.
			output, err := process.Run(ctx, filepath.Join(l.Bench, "workloads"), dir, "--json", "--keep", "--scale", scale, "--only", w.name)
			if ctx.Err() != nil {
				return err
			}
			result, failure := parse(output, w.name)
			if err := errors.Join(failure, err); err != nil {
				failed = errors.Join(failed, err)
				continue
			}
			l.Progress("  %-13s %9s %s", w.name, report.Number(result.Rate), result.Unit)
			all[system] = append(all[system], result)
		}
		return failed
	})
	method := fmt.Sprintf("`workloads --scale %s --keep` does everyday work through a FUSE mount, and checks its own results. "+
		"Workloads that write end with an fsync, which is counted. %s The peers sync three copies and have no WAN delay. "+
		"Each figure is the median over the interleaved rounds, of which there were %d.", scale, systems.Method, l.Rounds)
	return all.page(method), errors.Join(failures...)
}

func parse(output []byte, workload string) (result outcome, err error) {
	switch err := json.Unmarshal(bytes.TrimSpace(output), &result); {
	case err != nil:
		return result, fmt.Errorf("%s printed no result: %w", workload, err)
	case result.Error != "":
		return result, fmt.Errorf("%s failed: %s", workload, result.Error)
	case result.Workload != workload || result.Rate <= 0:
		return result, fmt.Errorf("%s printed no rate of its own", workload)
	}
	return result, nil
}
