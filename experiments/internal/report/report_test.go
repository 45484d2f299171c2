package report

import (
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestNumber(t *testing.T) {
	for value, want := range map[float64]string{0: "0", 0.012345: "0.0123", 1.5: "1.5", 999.6: "1,000", 271828: "272,000", -41.26: "-41.3", math.Inf(1): "n/a"} {
		if got := Number(value); got != want {
			t.Errorf("%v is %q, want %q", value, got, want)
		}
	}
}

func TestTargetTable(t *testing.T) {
	table := NewTargetTable()
	table.Judge("ratio", 0.7, AtLeast(0.7))
	table.Judge("heap", 401.0, AtMost(400))
	table.Judge("stall", math.NaN(), AtMost(50))
	const want = `| Figure | Measured | Target | Verdict |
|---|--:|---|---|
| ratio | 0.7 | ≥ 0.7 | met |
| heap | 401 | ≤ 400 | **missed** |
| stall | n/a | ≤ 50 | n/a |`
	if got := table.String(); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestWriteShowsOnlyWhatWasMeasured(t *testing.T) {
	drawn, blank := Plot{Name: "rates"}, Plot{Name: "blank"}
	drawn.Add("local", "create", 10)
	drawn.Add("local", "stat", 0)
	blank.Add("local", "create", math.NaN())
	r, dir := New("Title", strings.Repeat("word ", 40), []int{7}), t.TempDir()
	r.Plot(drawn)
	r.Plot(blank)
	path, err := r.Write(dir, "trial", Conditions{Cores: 2, Quick: true})
	if err != nil {
		t.Fatal(err)
	}
	page, _ := os.ReadFile(path)
	for text, want := range map[string]bool{"(trial-rates.png)": true, "--quick": true, "word\nword": true, "blank": false} {
		if strings.Contains(string(page), text) != want {
			t.Errorf("%q in the page should be %v:\n%s", text, want, page)
		}
	}
	image, err := os.Open(filepath.Join(dir, "trial-rates.png"))
	if err != nil {
		t.Fatal(err)
	}
	defer image.Close()
	if _, err := png.Decode(image); err != nil {
		t.Error(err)
	}
}
