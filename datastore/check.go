package datastore

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/cluster/config"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Health counts the copies of a block.
type Health struct {
	Good, Damaged int // on any node
	Wanted        int // the number of its homes
	Unknown       int // nodes that did not answer, or that lack it under another version of the cluster
}

// Check has every node, except for those left out, read and verify the blocks, and returns their health in order.
// Nodes mend the damaged copies that they find. One that does not answer is no error. It needs the admin role.
func (c *Client) Check(ctx context.Context, p partition.ID, names []block.Name, without ...config.NodeID) (health []Health, err error) {
	err = c.withView(p, func(v *fleet.View) (err error) {
		health, err = check(ctx, v, p, names, without)
		return err
	})
	return health, err
}

func check(ctx context.Context, v *fleet.View, p partition.ID, names []block.Name, without []config.NodeID) ([]Health, error) {
	var inquiries []*inquiry
	var calls sync.WaitGroup
	for _, region := range v.Keepers(p) {
		for _, m := range region.Members {
			if !slices.Contains(without, m.ID) {
				q := &inquiry{}
				inquiries = append(inquiries, q)
				calls.Go(func() { q.answers, q.agreed, q.err = m.Check(ctx, p, names, v.Version) })
			}
		}
	}
	calls.Wait()
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	health := make([]Health, len(names))
	for i, name := range names {
		for _, region := range v.KeepersOf(p, name.Class()) {
			health[i].Wanted += region.CopiesOf(name.Class().Copies)
		}
	}
	for _, q := range inquiries {
		if code := rpc.CodeOf(q.err); code == rpc.CodeDenied || code == rpc.CodeInvalid {
			return nil, fmt.Errorf("check blocks: %w", q.err)
		}
		q.addTo(health)
	}
	return health, nil
}

// inquiry is one node's part of a Check.
type inquiry struct {
	answers []blockwire.Presence
	agreed  bool // on the version of the cluster
	err     error
}

func (q *inquiry) addTo(health []Health) {
	for i := range health {
		switch {
		case i >= len(q.answers):
			health[i].Unknown++
		case q.answers[i] == blockwire.Presence_HELD:
			health[i].Good++
		case q.answers[i] == blockwire.Presence_DAMAGED:
			health[i].Damaged++
		case !q.agreed:
			health[i].Unknown++
		}
	}
}
