package fleet

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/semaphore"

	"globalfs/internal/base/pace"
	"globalfs/internal/cluster/config"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/blockwire"
	"globalfs/partition"
)

const (
	// The bytes of puts in flight to one node. This bounds what background copies hold.
	putWindow = 48 << 20
	// The least that a put counts for, which keeps their number within what a connection takes.
	minPutWeight = 64 << 10
	maxReads     = 64
)

// Member is one storage node. The methods that take a late function call it, perhaps more than once
// and on another goroutine, when the caller had better ask another node too; the call goes on.
type Member struct {
	ID         config.NodeID
	Name       string
	Region     partition.ID
	Datacenter string

	fleet   *Fleet
	address string
	limits  limits
	// Reads don't queue behind puts, and probes behind neither.
	puts, reads lane
	control     *rpc.Peer

	suspect   atomic.Bool
	roundTrip atomic.Int64

	mu          sync.Mutex
	probing     *probe
	settlements []*blockwire.Settlement
	settling    bool
}

// lane is a connection, and the bound on what is in flight on it.
type lane struct {
	peer   *rpc.Peer
	window *semaphore.Weighted
}

func newMember(f *Fleet, region partition.ID, node config.Node) *Member {
	address, settings := node.AddressFor(f.from), f.credentials.ClientTLS(node.Name)
	m := &Member{
		ID: node.ID, Name: node.Name, Region: region, Datacenter: node.Datacenter, fleet: f, address: address, limits: wanLimits,
		puts:    lane{rpc.NewPeer(address, settings), semaphore.NewWeighted(putWindow)},
		reads:   lane{rpc.NewPeer(address, settings), semaphore.NewWeighted(maxReads)},
		control: rpc.NewPeer(address, settings),
	}
	if region == f.from {
		m.limits = lanLimits
	}
	return m
}

func (m *Member) close() {
	m.puts.peer.Close()
	m.reads.peer.Close()
	m.control.Close()
}

// Get asks for blocks. The reply has not been checked.
func (m *Member) Get(ctx context.Context, request *blockwire.GetRequest, late func()) (*blockwire.GetReply, error) {
	return read(ctx, m, blockwire.Get, request, late)
}

// Space asks how full the node is.
func (m *Member) Space(ctx context.Context, late func()) (*blockwire.SpaceReply, error) {
	return read(ctx, m, blockwire.Space, &blockwire.Empty{}, late)
}

// Offer asks which blocks the node lacks.
func (m *Member) Offer(ctx context.Context, request *blockwire.OfferRequest) (*blockwire.OfferReply, error) {
	return read(ctx, m, blockwire.Offer, request, func() {})
}

// Has asks which blocks the node's index lists. The reply has not been checked.
func (m *Member) Has(ctx context.Context, request *blockwire.GetRequest, late func()) (*blockwire.OfferReply, error) {
	return read(ctx, m, blockwire.Has, request, late)
}

// Alert tells the node that its region has blocks with their own number of copies.
func (m *Member) Alert(ctx context.Context) error {
	_, err := read(ctx, m, blockwire.Alert, &blockwire.Empty{}, func() {})
	return err
}

// Put stores blocks on this node alone.
func (m *Member) Put(ctx context.Context, request *blockwire.PutRequest) error {
	_, err := write(ctx, ctx, m, blockwire.Put, request, func() {})
	return err
}

func read[Req, Reply any](ctx context.Context, m *Member, method rpc.Method[Req, Reply], request *Req, late func()) (reply *Reply, err error) {
	err = m.call(ctx, ctx, m.reads, 1, late, func(ctx context.Context) (err error) {
		reply, err = method.Call(ctx, m.reads.peer, request)
		return err
	})
	return reply, err
}

func write[Reply any](ctx, needed context.Context, m *Member, method rpc.Method[blockwire.PutRequest, Reply], request *blockwire.PutRequest, late func()) (reply *Reply, err error) {
	err = m.call(ctx, needed, m.puts, weightOf(request), late, func(ctx context.Context) error {
		pending, err := method.Start(ctx, m.puts.peer, request)
		if err != nil {
			return err
		}
		m.fleet.Sent.Add(uint64(request.DataBytes()))
		reply, err = pending.Wait(ctx)
		return err
	})
	return reply, err
}

func weightOf(request *blockwire.PutRequest) int64 {
	return int64(min(max(request.SizeHint(), minPutWeight), putWindow))
}

// call runs send, which must be safe to repeat, under ctx. Before that it waits for a suspect node to
// show life and for room in the lane, but only until needed ends. So work that nobody waits for is
// either within the lane's window or dropped, and nothing but probes goes to a node that is down.
func (m *Member) call(ctx, needed context.Context, l lane, weight int64, late func(), send func(context.Context) error) error {
	for retry := false; ; retry = true {
		err := m.awaitLife(needed, late)
		if err == nil {
			err = m.enter(needed, l, weight)
		}
		if err == nil {
			err = m.watch(ctx, late, send)
			l.window.Release(weight)
		}
		if err == nil {
			return nil
		}
		if retry || !disconnected(err) || !m.pauseToRedial(needed, late) {
			return fmt.Errorf("node %s: %w", m.Name, err)
		}
	}
}

func disconnected(err error) bool {
	return errors.Is(err, rpc.ErrUnreachable) || errors.Is(err, rpc.ErrConnectionLost)
}

// pauseToRedial gives a node that has just restarted a second chance.
func (m *Member) pauseToRedial(needed context.Context, late func()) bool {
	if needed.Err() != nil {
		return false
	}
	late()
	return pace.Sleep(needed, redialPause)
}

func (m *Member) enter(needed context.Context, l lane, weight int64) error {
	if l.window.TryAcquire(weight) {
		return nil
	}
	ctx, cancel := context.WithTimeout(needed, m.limits.call)
	defer cancel()
	if l.window.Acquire(ctx, weight) != nil {
		return errBacklog
	}
	return nil
}
