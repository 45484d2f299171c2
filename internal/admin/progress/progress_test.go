package progress

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestShowsOneStatePerInterval(t *testing.T) {
	for width, want := range map[int]string{
		0: "step 2 of many\nstep 4 of many\n",
		7: eraseLine + "step 2" + eraseLine + "step 4" + eraseLine,
	} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			m := &Meter{out: &out, width: width}
			m.next = time.Now().Add(m.interval())
			for step := range 5 {
				m.Show("step %d of many", step)
				time.Sleep(m.interval() / 2)
			}
			m.Clear()
			if out.String() != want {
				t.Errorf("at width %d it wrote %q, want %q", width, out.String(), want)
			}
		})
	}
}
