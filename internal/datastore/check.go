package datastore

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"globalfs/internal/block"
	"globalfs/internal/datastore/internal/fleet"
	"globalfs/internal/partition"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
)

// Health counts the copies of a block.
type Health struct {
	Good, Damaged int // on homes and spares
	Wanted        int // the number of its homes
	Unknown       int // homes that did not answer
}

// Check has every node that could hold the blocks read and verify them, and returns their health in order.
// Nodes mend the damaged copies that they find. One that does not answer is no error. It needs the admin role.
func (c *Client) Check(ctx context.Context, p partition.ID, names []block.Name) ([]Health, error) {
	regions, err := c.regionsOf(p)
	if err != nil {
		return nil, err
	}
	health := make([]Health, len(names))
	var inquiries []*inquiry
	for _, region := range regions {
		inquiries = append(inquiries, inquire(region, p, names)...)
		for i := range health {
			health[i].Wanted += region.Copies()
		}
	}
	var calls sync.WaitGroup
	for _, q := range inquiries {
		calls.Go(func() { q.answers, q.err = q.node.Check(ctx, p, q.names) })
	}
	calls.Wait()
	if ctx.Err() != nil {
		return nil, ctx.Err()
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
	node    *fleet.Member
	names   []block.Name
	indexes []int // of the names, among all
	isHome  []bool
	answers []blockwire.Presence
	err     error
}

func inquire(region *fleet.Region, p partition.ID, names []block.Name) []*inquiry {
	inquiries := make([]*inquiry, len(region.Members))
	for i, m := range region.Members {
		inquiries[i] = &inquiry{node: m}
	}
	for i, name := range names {
		route := region.Route(p, name)
		for _, node := range route.Nodes {
			q := inquiries[node]
			q.names, q.indexes = append(q.names, name), append(q.indexes, i)
			q.isHome = append(q.isHome, slices.Contains(route.Homes(), node))
		}
	}
	return inquiries
}

func (q *inquiry) addTo(health []Health) {
	for n, i := range q.indexes {
		switch {
		case n >= len(q.answers):
			if q.isHome[n] {
				health[i].Unknown++
			}
		case q.answers[n] == blockwire.Presence_HELD:
			health[i].Good++
		case q.answers[n] == blockwire.Presence_DAMAGED:
			health[i].Damaged++
		}
	}
}
