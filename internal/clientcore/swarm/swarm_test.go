package swarm

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"globalfs/datastore/block"
	"globalfs/internal/cluster/config"
	"globalfs/partition"
)

func TestARushCostsTheServersOneCopy(t *testing.T) {
	for home, regions := range map[partition.ID][]partition.ID{
		west:             {east, east, east, europe, europe, asia},
		east:             {east, east, east, east},
		partition.Global: {west, west, west},
	} {
		w, blocks := newWorld(t), newBlocks(24)
		var mounts []*mount
		var reading sync.WaitGroup
		for _, region := range regions {
			m := w.mount(region)
			mounts = append(mounts, m)
			reading.Go(func() { m.read(home, blocks...) })
		}
		reading.Wait()
		w.expectServed(len(blocks))
		var up, down uint64
		for _, m := range mounts {
			up, down = up+m.Stats().Uploaded, down+m.Stats().Downloaded
		}
		if up != down || up == 0 {
			t.Errorf("%d bytes were uploaded and %d downloaded", up, down)
		}
	}
}

func TestTheNearestPeerIsAsked(t *testing.T) {
	w := newWorld(t)
	reader := w.mount(east, inDatacenter("a"))
	reader.directory.roundTrips[europe], reader.directory.roundTrips[asia], reader.directory.roundTrips[west] = 2, 1, 0
	byDistance := []*mount{w.mount(east, inDatacenter("a")), w.mount(east, inDatacenter("b")), w.mount(asia), w.mount(europe), w.mount(west)}
	for nearest, want := range byDistance {
		b := newBlocks(1)[0]
		for _, holder := range byDistance[nearest:] {
			holder.seed(b)
		}
		if reader.read(west, b); want.Stats().Uploads != 1 {
			t.Errorf("with peers %d and farther, that one made %d uploads", nearest, want.Stats().Uploads)
		}
	}
	w.expectServed(0)
}

func TestWhatARegionStoresIsNeverFetchedFromAnother(t *testing.T) {
	w, blocks := newWorld(t), newBlocks(2)
	w.mount(east).seed(blocks...)
	reader := w.mount(west)
	reader.read(west, blocks[0])
	reader.read(partition.Global, blocks[1])
	w.expectServed(2)
}

// stall starts a fetch that the servers never answer, and returns once it has been announced.
func (m *mount) stall(from partition.ID, b block.Block, done func(error)) {
	asked := make(chan struct{})
	m.Start(&Fetch{
		Partition: from, Name: b.Name, Done: func(_ block.Block, err error) { done(err) },
		FromServers: func(ctx context.Context) (block.Block, error) {
			close(asked)
			<-ctx.Done()
			return block.Block{}, ctx.Err()
		},
	})
	<-asked
}

func TestALocalReadDoesNotWaitForAFetchOverTheWAN(t *testing.T) {
	w, b := newWorld(t), newBlocks(1)[0]
	w.mount(west).stall(east, b, func(error) {})
	reader := w.mount(west)
	if reader.read(west, b); len(reader.peers.connections) > 0 {
		t.Error("the reader turned to a mount that waits for another region")
	}
}

func TestSeveralPeersServeOneFile(t *testing.T) {
	w, blocks := newWorld(t), newBlocks(64)
	holders := []*mount{w.mount(west), w.mount(west), w.mount(west)}
	for _, holder := range holders {
		holder.seed(blocks...)
	}
	w.mount(west).read(west, blocks...)
	if used := slices.DeleteFunc(holders, func(m *mount) bool { return m.Stats().Uploads == 0 }); len(used) < 2 {
		t.Errorf("%d peers were used", len(used))
	}
}

func TestAMountThatDoesNotServeStillFetches(t *testing.T) {
	w, blocks := newWorld(t), newBlocks(2)
	w.mount(west).seed(blocks[0])
	taker := w.mount(west, func(o *Options) { o.Cache = nil })
	taker.read(west, blocks...)
	w.expectServed(1)
	other := w.mount(west)
	if other.read(west, blocks[1]); taker.self.Address != "" || len(other.peers.connections) > 0 {
		t.Error("it listens, or was announced")
	}
	w.expectServed(1)
}

func TestTheIndexMayFail(t *testing.T) {
	w := newWorld(t)
	for position, copies := range []int{1, 2} {
		w.stopNode[config.DefaultNodeID(west, position+1)]()
		blocks := newBlocks(8)
		w.mount(west).read(west, blocks...)
		w.mount(west).read(west, blocks...)
		w.expectServed(copies * len(blocks))
	}
}

func TestAMountThatHasLeftIsNotTried(t *testing.T) {
	w, b := newWorld(t), newBlocks(1)[0]
	gone := w.mount(west)
	gone.read(west, b)
	gone.stop()
	gone.workers.Wait()
	for _, node := range gone.directory.contacted() {
		gone.leaveNode(context.Background(), node)
	}
	reader := w.mount(west)
	if reader.read(west, b); len(reader.peers.connections) > 0 {
		t.Error("the reader turned to it")
	}
}

func TestClosingEndsEveryFetch(t *testing.T) {
	m, results := newWorld(t).mount(west), make(chan error, 3)
	done := func(_ block.Block, err error) { results <- err }
	m.stall(east, newBlocks(1)[0], func(err error) { results <- err })
	m.Start(&Fetch{Partition: east, Name: block.Name{1}, Done: done}) // behind the first
	m.Close()
	m.Start(&Fetch{Partition: east, Name: block.Name{2}, Done: done})
	for range cap(results) {
		if err := <-results; !errors.Is(err, context.Canceled) {
			t.Errorf("a fetch ended with %v", err)
		}
	}
}

func TestTheUploadRateIsKept(t *testing.T) {
	u, deadline := newUploads(1000), time.Now().Add(time.Hour)
	booked := 0
	for ; booked < 100; booked++ {
		if _, ok := u.book(1_000_000, deadline); !ok {
			break
		}
	}
	if booked != 4 { // at 0, 1000, 2000 and 3000 seconds
		t.Errorf("%d uploads start within the hour", booked)
	}
}

func TestPatienceFollowsTheServersAndHasBounds(t *testing.T) {
	times := newTimings(minNearPatience)
	for _, step := range []struct{ usual, want time.Duration }{{time.Millisecond, minNearPatience}, {5 * time.Second, 20 * time.Second}, {time.Hour, maxPatience}} {
		if times.fromServers = []time.Duration{step.usual}; times.patience() != step.want {
			t.Errorf("when blocks take %v, a peer gets %v", step.usual, times.patience())
		}
	}
}

func TestOnlyManySlowPeersEarnMuchMoreTime(t *testing.T) {
	for peers, want := range map[int]time.Duration{1: 2 * minNearPatience, 2: 2 * minNearPatience, 3: maxPatience} {
		times := newTimings(minNearPatience)
		for i := range 5 * keptTimes {
			times.notePeer(peerID{address: strconv.Itoa(i % peers)}, times.patience()-1)
		}
		if got := times.patience(); got != want {
			t.Errorf("each of %d peers gets %v", peers, got)
		}
	}
}

func TestAMountThatHasLostSightOfItsIndexStillSparesTheServers(t *testing.T) {
	// The home's index makes up for one node. If all seem to have failed, they are asked all the same.
	for failed, home := range map[int]partition.ID{1: west, 2: east} {
		w, blocks := newWorld(t), newBlocks(16)
		w.mount(east).read(home, blocks...)
		w.expectServed(len(blocks))
		reader := w.mount(east)
		for position := 1; position <= failed; position++ {
			reader.directory.failedAt[config.DefaultNodeID(east, position)] = time.Now().Add(time.Hour)
		}
		reader.read(home, blocks...)
		w.expectServed(0)
	}
}

func TestPeersServeBlocksOfAClass(t *testing.T) {
	w, b := newWorld(t), newBlocks(1)[0].In(block.Class{Copies: 2, Group: 7})
	w.mount(west).seed(b)
	w.mount(west).read(west, b)
	w.expectServed(0)
}

func TestFetchesRunInRandomOrderButForOneThatIsAwaited(t *testing.T) {
	const count, awaited = 40, 17
	m, asked := newWorld(t).mount(west), make(chan int, count)
	m.mu.Lock()
	l := m.laneOf(west)
	l.fromHome = window{least: 1, most: 1} // shut until a fetch has ended, and then for one at a time
	m.mu.Unlock()
	var fetches []*Fetch
	for i, b := range newBlocks(count) {
		fetches = append(fetches, &Fetch{Partition: west, Name: b.Name, Done: func(block.Block, error) {}})
		fetches[i].FromServers = func(context.Context) (block.Block, error) {
			m.mu.Lock()
			defer m.mu.Unlock()
			l.fromHome.limit = 1
			asked <- i
			return b, nil
		}
	}
	m.Start(fetches...)
	m.Hurry(fetches[awaited])
	var order []int
	for range count {
		order = append(order, <-asked)
	}
	if rest := order[2:]; order[0] != awaited || slices.IsSorted(rest) || slices.IsSortedFunc(rest, func(a, b int) int { return b - a }) {
		t.Errorf("the order is %v", order)
	}
}

func TestALostNodeMovesOnlyItsOwnPartOfTheIndex(t *testing.T) {
	w := newWorld(t)
	w.cluster.Regions[0].Nodes = append(w.cluster.Regions[0].Nodes, config.Node{ID: config.DefaultNodeID(west, 3), Region: west})
	all, fewer, lost := w.mount(west).directory, w.mount(west).directory, config.DefaultNodeID(west, 1)
	fewer.failedAt[lost] = time.Now().Add(time.Hour)
	kept := map[config.NodeID]int{}
	for i := range 250 {
		tag := tagOf(block.Name{byte(i)})
		before, _ := all.keeper(west, tag)
		after, _ := fewer.keeper(west, tag)
		if kept[before.ID]++; (after.ID != before.ID) != (before.ID == lost) {
			t.Fatalf("a tag went from node %d to %d", before.ID, after.ID)
		}
	}
	if counts := slices.Collect(maps.Values(kept)); len(counts) != 3 || slices.Min(counts) < 50 {
		t.Errorf("the nodes keep %v", kept)
	}
}
