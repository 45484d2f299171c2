package pace

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestBackgroundWorkRestsInProportion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, work := time.Now(), NewBackground(4)
		for range 300 {
			time.Sleep(time.Millisecond)
			if err := work.Rest(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(start); took != 1500*time.Millisecond {
			t.Errorf("300 ms of work took %v", took)
		}
	})
}
