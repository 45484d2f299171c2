package gate

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestALateMemberWaitsBehindAnotherGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var gates Set[string, int]
		entered := make(chan int, 3)
		for _, group := range []int{1, 2, 1} {
			go func() {
				if gates.Enter(t.Context(), "key", group) == nil {
					entered <- group
				}
			}()
			synctest.Wait()
		}
		for _, want := range []int{1, 2, 1} {
			if inside := len(entered); inside != 1 || <-entered != want {
				t.Fatalf("%d have entered; want one, of group %d", inside, want)
			}
			gates.Leave("key")
			synctest.Wait()
		}
	})
}

func TestGroupsNeverMixWhileWaitersGiveUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var (
			gates            Set[int, int]
			inside           [2][3]atomic.Int32
			workers          sync.WaitGroup
			admitted, gaveUp atomic.Int32
		)
		visit := func(random *rand.Rand) {
			key, group := random.IntN(2), random.IntN(3)
			ctx, cancel := context.WithTimeout(t.Context(), time.Duration(random.IntN(8)))
			defer cancel()
			if err := gates.Enter(ctx, key, group); errors.Is(err, context.DeadlineExceeded) {
				gaveUp.Add(1)
				return
			}
			admitted.Add(1)
			inside[key][group].Add(1)
			time.Sleep(time.Duration(random.IntN(4)))
			if inside[key][(group+1)%3].Load()+inside[key][(group+2)%3].Load() != 0 {
				t.Errorf("group %d has company", group)
			}
			inside[key][group].Add(-1)
			gates.Leave(key)
		}
		for seed := range uint64(12) {
			workers.Go(func() {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 300 {
					visit(random)
				}
			})
		}
		workers.Wait()
		if admitted.Load() == 0 || gaveUp.Load() == 0 || len(gates.gates) != 0 {
			t.Errorf("%d entered, %d gave up, and %d gates are left", admitted.Load(), gaveUp.Load(), len(gates.gates))
		}
	})
}
