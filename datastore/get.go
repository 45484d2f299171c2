package datastore

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"globalfs/datastore/block"
	"globalfs/datastore/internal/fleet"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

// Get returns the named blocks, all of them, in order and verified. Each has a buffer of its own.
// It reads the nearest copies, and asks the next node as soon as one is down, silent or wrong.
func (c *Client) Get(ctx context.Context, p partition.ID, names []block.Name) (blocks []block.Block, err error) {
	err = c.withView(p, func(v *fleet.View) (err error) {
		blocks, err = c.get(ctx, v, p, names)
		return err
	})
	return blocks, err
}

func (c *Client) get(ctx context.Context, v *fleet.View, p partition.ID, names []block.Name) ([]block.Block, error) {
	f := &fetch{
		client: c, version: v.Version, partition: p, names: names,
		wants: make([]want, len(names)), blocks: make([]block.Block, len(names)), answers: make(chan answer),
	}
	all := nearestFirst(v, v.Keepers(p))
	for i, name := range names {
		if f.wants[i].regions = all; name.Class().Sites > 0 {
			// The others may have stood in for a keeper.
			keepers := nearestFirst(v, v.KeepersOf(p, name.Class()))
			f.wants[i].regions = slices.Concat(keepers, slices.DeleteFunc(slices.Clone(all), func(r *fleet.Region) bool { return slices.Contains(keepers, r) }))
		}
	}
	asking, stop := context.WithCancel(ctx)
	defer f.calls.Wait()
	defer stop()
	if err := f.run(asking); err != nil {
		return nil, err
	}
	return f.blocks, nil
}

// nearestFirst sorts regions of which the own one, if it is there, is the first.
func nearestFirst(v *fleet.View, regions []*fleet.Region) []*fleet.Region {
	if len(regions) < 2 {
		return regions
	}
	regions = slices.Clone(regions)
	others := regions
	if regions[0] == v.Own {
		others = regions[1:]
	}
	// A region that was never called has distance 0, so each is tried once.
	slices.SortStableFunc(others, func(a, b *fleet.Region) int { return cmp.Compare(a.Distance(), b.Distance()) })
	return regions
}

// fetch is one Get. The caller's goroutine runs it, and each call to a node has its own.
type fetch struct {
	client    *Client
	version   int64
	partition partition.ID
	names     []block.Name
	wants     []want
	blocks    []block.Block
	answers   chan answer
	calls     sync.WaitGroup
}

// want is the search for one block.
type want struct {
	regions      []*fleet.Region
	region, node int   // the next to ask: an index into the regions, and one into the search there
	rechecked    int   // regions whose first home has been asked again, or need not be
	asking       int   // nodes whose answer is still to come
	doubt        error // why it may exist although nobody has sent it
	found        bool
}

// answer is what a node said of some wants: their copies, or an error, or nothing yet.
type answer struct {
	wants  []int
	copies []copyOf
	err    error
	// wasLate is set once the next nodes have been asked for these wants.
	late, wasLate bool
}

type copyOf struct {
	block block.Block
	found bool
	doubt error
}

func (f *fetch) run(ctx context.Context) error {
	unanswered := make([]int, len(f.names))
	for i := range unanswered {
		unanswered[i] = i
	}
	for left := len(f.names); left > 0; {
		if err := f.askNext(ctx, unanswered); err != nil {
			return err
		}
		var a answer
		select {
		case a = <-f.answers:
		case <-ctx.Done():
			return ctx.Err()
		}
		unanswered = nil
		for n, i := range a.wants {
			w := &f.wants[i]
			if !a.late {
				w.asking--
			}
			switch {
			case w.found:
				continue
			case a.late:
			case a.err != nil:
				w.doubt = a.err
			case a.copies[n].found:
				f.blocks[i], w.found = a.copies[n].block, true
				left--
				continue
			case a.copies[n].doubt != nil:
				w.doubt = a.copies[n].doubt
			}
			if !a.wasLate || w.asking == 0 {
				unanswered = append(unanswered, i)
			}
		}
	}
	return nil
}

// askNext asks the next node of each want. It fails if a want has no hope left.
func (f *fetch) askNext(ctx context.Context, wants []int) error {
	byNode := map[*fleet.Member][]int{}
	for _, i := range wants {
		w := &f.wants[i]
		switch m := f.nextNode(w, f.names[i]); {
		case m != nil:
			w.asking++
			byNode[m] = append(byNode[m], i)
		case w.asking > 0:
		case w.doubt != nil:
			return failure(ctx, ErrUnavailable, fmt.Errorf("block %s: %w", f.names[i], w.doubt))
		default:
			return fmt.Errorf("%w: %s", ErrMissing, f.names[i])
		}
	}
	for m, wants := range byNode {
		f.calls.Go(func() { f.ask(ctx, m, wants) })
	}
	return nil
}

func (f *fetch) nextNode(w *want, name block.Name) *fleet.Member {
	if w.region == len(w.regions) {
		return f.recheck(w, name)
	}
	region := w.regions[w.region]
	nodes := region.Route(f.partition, name).Search
	m := region.Members[nodes[w.node]]
	if w.node++; w.node == len(nodes) {
		w.region, w.node = w.region+1, 0
	}
	return m
}

// recheck finds a block that moved during the search. A node gives a copy up only when all homes have one.
func (f *fetch) recheck(w *want, name block.Name) *fleet.Member {
	for w.asking == 0 && w.doubt == nil && w.rechecked < len(w.regions) {
		region := w.regions[w.rechecked]
		homes := region.Route(f.partition, name).Homes()
		if w.rechecked++; len(homes) < len(region.Members) {
			return region.Members[homes[0]]
		}
	}
	return nil
}

// ask answers each want once, in as many calls as the node needs.
func (f *fetch) ask(ctx context.Context, m *fleet.Member, wants []int) {
	tell := func(a answer) {
		select {
		case f.answers <- a:
		case <-ctx.Done():
		}
	}
	wasLate := false
	late := sync.OnceFunc(func() {
		wasLate = true
		tell(answer{wants: wants, late: true})
	})
	for len(wants) > 0 {
		copies, err := f.call(ctx, m, wants[:min(len(wants), blockwire.BatchBlocks)], late)
		if err != nil {
			tell(answer{wants: wants, err: err, wasLate: wasLate})
			return
		}
		tell(answer{wants: wants[:len(copies)], copies: copies, wasLate: wasLate})
		wants = wants[len(copies):]
	}
}

var (
	errBadCopy      = errors.New("its copy is damaged")
	errOtherMembers = errors.New("it knows another version of the cluster's members")
)

func (f *fetch) call(ctx context.Context, m *fleet.Member, wants []int, late func()) ([]copyOf, error) {
	request := &blockwire.GetRequest{Partition: int16(f.partition), Names: make([]byte, 0, len(wants)*blockwire.NameSize)}
	for _, i := range wants {
		request.Names = append(request.Names, f.names[i][:]...)
	}
	reply, err := m.Get(ctx, request, late)
	if err != nil {
		return nil, err
	}
	if len(reply.Copies) == 0 || len(reply.Copies) > len(wants) {
		return nil, fmt.Errorf("node %s: it sent %d answers for %d blocks", m.Name, len(reply.Copies), len(wants))
	}
	copies := make([]copyOf, len(reply.Copies))
	var wrong []block.Name
	for n, sent := range reply.Copies {
		f.client.received.Add(uint64(len(sent.Data)))
		b := block.Block{Name: f.names[wants[n]], Data: sent.Data}
		copy(b.Salt[:], sent.Salt)
		switch {
		case sent.Presence == blockwire.Presence_ABSENT:
			if reply.Version != f.version {
				copies[n].doubt = fmt.Errorf("node %s: %w", m.Name, errOtherMembers)
			}
		case sent.Presence != blockwire.Presence_HELD || !b.Verify():
			copies[n].doubt = fmt.Errorf("node %s: %w", m.Name, errBadCopy)
			wrong = append(wrong, b.Name)
		default:
			if len(reply.Copies) > 1 {
				b.Data = bytes.Clone(b.Data) // or it would keep the whole frame alive
			}
			copies[n] = copyOf{block: b, found: true}
		}
	}
	if len(wrong) > 0 {
		m.Doubt(f.partition, wrong)
	}
	return copies, nil
}
