//go:build long && !race

package random

import (
	"testing"
	"time"
)

// Here a pause of a node leads to an election, a mount's outlasts the 5 s for which an orphan is kept in any case,
// and notices take their time between the regions.
func TestOnNineNodesAcrossTheWAN(t *testing.T) {
	t.Parallel()
	runSet(t, settings{Nodes: 3, WAN: true, Pause: 10 * time.Second}, []string{strong}, 2, 1)
}
