package metareplica

import (
	"slices"
	"testing"

	"globalfs/internal/wire/metawire"
)

func TestOnlyACutThatIsNotRenewedExpires(t *testing.T) {
	var watched leases
	for tick := range 3 * leaseTicks {
		var want []metawire.CutID
		if tick >= leaseTicks {
			want = []metawire.CutID{1}
		}
		if got := watched.tick([]*metawire.Cut{{ID: 1, Renewed: 1}, {ID: 2, Renewed: int64(2 + tick/leaseTicks)}}); !slices.Equal(got, want) {
			t.Fatalf("at tick %d, %v expired", tick, got)
		}
	}
	watched.tick(nil)
	if got := watched.tick([]*metawire.Cut{{ID: 1, Renewed: 1}}); got != nil {
		t.Errorf("%v expired as soon as the replica led again", got)
	}
}
