package apps

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestAuditTakesTheWorstPath(t *testing.T) {
	a, b := item{"a", []byte("1")}, item{"b", []byte("2")}
	var r receipts
	r.acknowledge(a)
	r.acknowledge(b)
	for name, test := range map[string]struct {
		found []item
		want  audit
	}{
		"whole":                    {[]item{b, a}, audit{}},
		"empty":                    {nil, audit{Missing: 2}},
		"under another name":       {[]item{a, {"c", b.data}}, audit{Missing: 1, Others: 1}},
		"truncated":                {[]item{a, {"b", nil}}, audit{Damaged: 1}},
		"twice":                    {[]item{a, a, b}, audit{Duplicates: 1}},
		"twice in place of one":    {[]item{a, a}, audit{Missing: 1, Duplicates: 1}},
		"damaged beside the whole": {[]item{a, {"b", []byte("3")}, b}, audit{Damaged: 1, Duplicates: 1}},
	} {
		test.want.Acknowledged = 2
		got, err := r.auditAll(t.Context(), []string{"good", "tested", "good"}, func(_ context.Context, dir string) ([]item, error) {
			return map[string][]item{"good": {a, b}, "tested": test.found}[dir], nil
		})
		if got != test.want || (err != nil) != (test.want.lost() > 0) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestMeasurementsAreAuditedAgainstWhatTheScriptPrinted(t *testing.T) {
	dir := t.TempDir()
	var r receipts
	for _, name := range []string{"kept", "removed", "changed"} {
		if err := measure(t.Context(), dir, name, &r); err != nil {
			t.Fatal(err)
		}
	}
	if measure(t.Context(), filepath.Join(dir, "absent"), "refused", &r) == nil {
		t.Error("the script succeeded without a directory")
	}
	if got, err := r.auditAll(t.Context(), []string{dir}, readMeasurements); got != (audit{Acknowledged: 3}) || err != nil {
		t.Errorf("untouched: %+v, %v", got, err)
	}
	if err := errors.Join(os.Remove(filepath.Join(dir, "removed")), os.Truncate(filepath.Join(dir, "changed"), 9)); err != nil {
		t.Fatal(err)
	}
	if got, err := r.auditAll(t.Context(), []string{dir}, readMeasurements); got != (audit{Acknowledged: 3, Missing: 1, Damaged: 1}) || err == nil {
		t.Errorf("harmed: %+v, %v", got, err)
	}
}
