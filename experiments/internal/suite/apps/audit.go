package apps

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"globalfs/experiments/internal/load"
)

// item is a message or a measurement.
type item struct {
	name string
	data []byte
}

// receipts are the items that a program has said are safe.
type receipts struct {
	mu    sync.Mutex
	items map[string][]byte
}

func (r *receipts) acknowledge(i item) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.items == nil {
		r.items = map[string][]byte{}
	}
	r.items[i.name] = i.data
}

// audit holds what was found against what was acknowledged.
type audit struct {
	Acknowledged int `json:"acknowledged"`
	Missing      int `json:"missing"`
	Damaged      int `json:"damaged"`
	Duplicates   int `json:"duplicates"`
	// Others were never acknowledged, as is what a failed attempt leaves behind.
	Others int `json:"others"`
}

func (a audit) lost() int { return a.Missing + a.Damaged }

func (r *receipts) audit(found []item) audit {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := audit{Acknowledged: len(r.items)}
	seen, damaged := map[string]bool{}, map[string]bool{}
	for _, i := range found {
		want, acknowledged := r.items[i.name]
		if !acknowledged {
			a.Others++
			continue
		}
		if seen[i.name] {
			a.Duplicates++
		}
		if seen[i.name] = true; !bytes.Equal(i.data, want) {
			damaged[i.name] = true
		}
	}
	a.Missing, a.Damaged = len(r.items)-len(seen), len(damaged)
	return a
}

// reader returns all the items in the application's directory.
type reader func(ctx context.Context, dir string) ([]item, error)

// auditAll reads each of the paths, and returns the worst of each count.
func (r *receipts) auditAll(ctx context.Context, paths []string, read reader) (worst audit, err error) {
	audits := make([]audit, len(paths))
	err = load.Each(len(paths), func(i int) error {
		found, err := read(ctx, paths[i])
		audits[i] = r.audit(found)
		return err
	})
	for _, a := range audits {
		worst = audit{a.Acknowledged, max(worst.Missing, a.Missing), max(worst.Damaged, a.Damaged), max(worst.Duplicates, a.Duplicates), max(worst.Others, a.Others)}
	}
	if worst.lost() > 0 {
		err = errors.Join(err, fmt.Errorf("of %d that were acknowledged, %d are missing and %d damaged", worst.Acknowledged, worst.Missing, worst.Damaged))
	}
	return worst, err
}

// verify reads without cues, so that no journal can stand in for the cluster: in every region, and through a new mount, which has no cache.
func (t *trial) verify(ctx context.Context, r *receipts, read reader) error {
	t.lab.Progress("verifying")
	fresh, err := t.Mount(ctx)
	if err != nil {
		return err
	}
	paths := []string{filepath.Join(fresh.Dir, t.dir)}
	for _, region := range t.Regions() {
		paths = append(paths, t.Cluster.Path(region, t.dir))
	}
	worst, err := r.auditAll(ctx, paths, read)
	t.Audit = &worst
	return err
}
