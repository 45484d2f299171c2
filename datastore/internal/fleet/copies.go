package fleet

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/ring"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

type progress byte

const (
	unsent progress = iota
	sent
	overdue // sent, but another node may take its place
	stored
	failed
)

// group is the blocks of a put that share a route. Without its bytes a block is a group of its own, as
// a node may take some such blocks and lack others.
type group struct {
	route    *ring.Route
	class    block.Class
	blocks   []*blockwire.Block
	progress []progress // for each node of the route
}

// shipment is one call, with all the groups that go to a node.
type shipment struct {
	to      *Member
	request blockwire.PutRequest
	slots   []*progress
}

type report struct {
	*shipment
	progress progress
	receipt  int64
	lacking  []int32
	err      error
}

// copying makes the copies of one put in the own region. One goroutine runs it.
type copying struct {
	fleet    *Fleet
	region   *Region
	request  *blockwire.PutRequest
	groups   []*group
	reports  chan report
	inFlight int
	receipts []receipt
	failures []error
}

func (v *View) newCopying(request *blockwire.PutRequest) *copying {
	c := &copying{fleet: v.fleet, region: v.Own, request: request, reports: make(chan report, len(v.Own.Members))}
	groups := map[*ring.Route]*group{}
	for _, b := range request.Blocks {
		route := v.Own.Route(partition.ID(request.Partition), block.Name(b.Name))
		g := groups[route]
		if g == nil || request.StampOnly {
			g = &group{route: route, class: block.Name(b.Name).Class(), progress: make([]progress, len(route.Nodes))}
			groups[route], c.groups = g, append(c.groups, g)
		}
		g.blocks = append(g.blocks, b)
	}
	return c
}

// run calls durable as soon as the put may be acknowledged, and returns when every call has ended.
// It returns an error exactly if it has not called durable.
func (c *copying) run(needed context.Context, durable func()) error {
	acknowledged := false
	for c.ship(needed); c.inFlight > 0; {
		r := <-c.reports
		c.note(r)
		if r.progress != stored || len(r.lacking) > 0 {
			c.ship(needed)
		}
		if r.progress == stored && !acknowledged && c.isDurable() {
			acknowledged = true
			durable()
		}
	}
	if acknowledged {
		return nil
	}
	return errors.Join(c.failures...)
}

func (c *copying) note(r report) {
	for _, slot := range r.slots {
		*slot = r.progress
	}
	for _, i := range r.lacking {
		*r.slots[i] = failed
	}
	if len(r.lacking) > 0 {
		c.failures = append(c.failures, rpc.Errorf(rpc.CodeLacking, "node %s lacks %d of the blocks", r.to.Name, len(r.lacking)))
	}
	if r.progress != overdue {
		c.inFlight--
	}
	if r.err != nil {
		c.failures = append(c.failures, r.err)
	} else if r.receipt != 0 {
		c.receipts = append(c.receipts, receipt{r.to, r.receipt})
	}
}

// ship sends each group to the first nodes of its route that bring it to its full number of copies.
func (c *copying) ship(needed context.Context) {
	region := c.region
	shipments := make([]*shipment, len(region.Members))
	for _, g := range c.groups {
		covered := c.datacenters(g, sent, stored)
		for i, node := range g.route.Nodes {
			m := region.Members[node]
			if g.progress[i] != unsent || len(covered) >= len(g.route.Homes()) || !g.route.Crowded() && slices.Contains(covered, m.Datacenter) {
				continue
			}
			if shipments[node] == nil {
				shipments[node] = &shipment{to: m, request: blockwire.PutRequest{
					Partition: c.request.Partition, Duty: c.request.Duty, WillSettle: true,
					Version: c.request.Version, Quorum: c.request.Quorum, StampOnly: c.request.StampOnly,
				}}
			}
			s := shipments[node]
			s.request.Blocks, s.slots = append(s.request.Blocks, g.blocks...), append(s.slots, &g.progress[i])
			g.progress[i], covered = sent, append(covered, m.Datacenter)
		}
	}
	for _, s := range shipments {
		if s != nil {
			c.inFlight++
			go c.deliver(needed, s)
		}
	}
}

func (c *copying) deliver(needed context.Context, s *shipment) {
	var reply *blockwire.PutReply
	var err error
	if c.fleet.LocalPut != nil && s.to.ID == c.fleet.Self {
		reply, err = c.fleet.LocalPut(&s.request)
	} else {
		late := sync.OnceFunc(func() { c.reports <- report{shipment: s, progress: overdue} })
		reply, err = write(c.fleet.life, needed, s.to, blockwire.Put, &s.request, late)
	}
	if err != nil {
		c.reports <- report{shipment: s, progress: failed, err: err}
	} else {
		c.reports <- report{shipment: s, progress: stored, receipt: reply.Receipt, lacking: reply.Lacking}
	}
}

// datacenters lists those where the group is in one of the given states. On a crowded route it lists one for each copy.
func (c *copying) datacenters(g *group, states ...progress) []string {
	names := make([]string, 0, len(g.route.Nodes))
	for i, node := range g.route.Nodes {
		name := c.region.Members[node].Datacenter
		if slices.Contains(states, g.progress[i]) && (g.route.Crowded() || !slices.Contains(names, name)) {
			names = append(names, name)
		}
	}
	return names
}

func (c *copying) isDurable() bool {
	return !slices.ContainsFunc(c.groups, func(g *group) bool {
		wanted := cmp.Or(int(c.request.Quorum.Copies), c.region.nodesFor(g.class))
		copies := c.datacenters(g, stored)
		slices.Sort(copies)
		return len(copies) < wanted || len(slices.Compact(copies)) < min(wanted, c.region.DatacentersFor(g.class))
	})
}

// settle tells the holders which homes, and which other regions, went without a copy.
func (c *copying) settle(missed []*blockwire.Creditor) {
	region := c.region
	listed := make([]bool, len(region.Members))
	for _, g := range c.groups {
		for i, node := range g.route.Homes() {
			if g.progress[i] != stored && !listed[node] {
				listed[node] = true
				missed = append(missed, &blockwire.Creditor{Region: int16(region.ID), Node: int64(region.Members[node].ID)})
			}
		}
	}
	for _, r := range c.receipts {
		r.settle(missed)
	}
}
