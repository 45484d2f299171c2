package status

import (
	"strings"
	"testing"

	"globalfs/internal/wire/nodewire"
	"globalfs/partition"
)

func TestMountsThatHoldOthersUpComeFirst(t *testing.T) {
	var report Report
	report.addUsers(example(t, "three-regions"), map[partition.ID]*nodewire.Census{
		partition.Global: {Clients: []*nodewire.Client{
			{ID: 1, Description: "us-west gone 1 mount /a"},
			{ID: 2, Description: "us-west fine 2 program tool", Live: true, Locks: 1},
			{ID: 3, Description: "us-west paused 3 mount /c", Live: true, SilentMillis: 9000},
			{ID: 4, Description: "us-west with\x1b 4 mount /d", Delegations: 2},
		}},
		1: {Clients: []*nodewire.Client{{ID: 3, Live: true, Locks: 1}}},
	})
	var text strings.Builder
	_ = report.WriteText(&text)
	got := strings.Join(strings.Fields(text.String()), " ")
	for _, want := range []string{
		"no replica answers for us-east, eu-west", "paused:/c is silent", `"with\x1b":/d has lapsed with 2 delegations`,
		`"with\x1b" /d 4 us-west - lapsed 2 0 paused /c 3 us-west - silent 0 1 fine program tool 2 us-west - live 0 1 gone /a 1 us-west - lapsed 0 0`,
	} {
		if !strings.Contains(got, want) {
			t.Errorf("want %q in:\n%s", want, &text)
		}
	}
}
