package fleet

import (
	"errors"
	"fmt"
	"testing"

	"globalfs/internal/rpc"
)

func TestOnlyMostNodesCanRefuseAPut(t *testing.T) {
	denied, invalid := fmt.Errorf("node a: %w", rpc.Errorf(rpc.CodeDenied, "no")), rpc.Errorf(rpc.CodeInvalid, "no")
	down := errors.New("down")
	for what, c := range map[string]struct {
		err  error
		want bool
	}{
		"no failure":       {nil, false},
		"the only node":    {denied, true},
		"one of two":       {errors.Join(invalid, down), false},
		"two of three":     {errors.Join(denied, invalid, down), true},
		"a region of many": {errors.Join(errors.Join(denied, denied), errors.Join(down, down, down)), false},
	} {
		if got := IsRefusal(c.err); got != c.want {
			t.Errorf("%s: got %v", what, got)
		}
	}
}
