package rpc

import (
	"container/list"
	"net"
	"sync"
	"time"

	"globalfs/internal/cluster/pki"
)

const (
	handshakeTimeout = 10 * time.Second
	maxHandshakes    = 256

	// Limits of one connection. A call past them is refused, and may be sent again later.
	maxCallsInFlight = 1024
	maxBytesInFlight = 8 * MaxBody

	// What large requests may take while they are served, and what large replies may while they wait to be
	// sent. Small ones always pass, so a busy node does not look dead.
	maxServerBytes = 256 << 20
	largeBody      = 16 << 10
)

type limits struct{ connections, calls, bytes int64 }

// No client can keep the others out, and all clients together can't keep out the nodes or an admin.
var (
	serverLimits      = limits{8192, 1 << 17, maxServerBytes}
	clientsLimits     = limits{7168, 1 << 16, maxServerBytes * 3 / 4}
	certificateLimits = limits{1024, 1 << 14, maxServerBytes / 2}
)

// share is what some callers may take of a server.
type share struct{ connections, calls, requests, replies budget }

func newShare(l limits, within *share) *share {
	s := &share{
		connections: budget{limit: l.connections}, calls: budget{limit: l.calls},
		requests: budget{limit: l.bytes, exempt: largeBody}, replies: budget{limit: l.bytes, exempt: largeBody},
	}
	if within != nil {
		s.connections.within, s.calls.within = &within.connections, &within.calls
		s.requests.within, s.replies.within = &within.requests, &within.replies
	}
	return s
}

// shares divides a server among its callers.
type shares struct {
	all, clients *share
	each         limits

	mu     sync.Mutex
	byName map[string]*share // of the clients' certificates that are connected
}

func newShares() *shares {
	all := newShare(serverLimits, nil)
	return &shares{all: all, clients: newShare(clientsLimits, all), each: certificateLimits, byName: map[string]*share{}}
}

// join counts a connection, and returns its caller's share.
func (s *shares) join(who pki.Identity) (*share, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.all
	if !who.Role.Covers(pki.RoleAdmin) {
		if own = s.byName[who.Name]; own == nil {
			own = newShare(s.each, s.clients)
		}
	}
	if !own.connections.take(1) {
		return nil, Errorf(CodeUnavailable, "the node has too many connections, in all or under the certificate %q", who.Name)
	}
	if own != s.all {
		s.byName[who.Name] = own
	}
	return own, nil
}

func (s *shares) leave(who pki.Identity, own *share) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if own.connections.giveBack(1); own != s.all && own.connections.used.Load() == 0 {
		delete(s.byName, who.Name)
	}
}

// handshakes are the connections whose callers are not known yet. Past the limit the oldest is closed:
// refusing the newest would let a few silent strangers keep everybody out.
type handshakes struct {
	mu    sync.Mutex
	conns list.List
}

func (h *handshakes) begin(conn net.Conn) (end func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.conns.Len() == maxHandshakes {
		_ = h.conns.Remove(h.conns.Front()).(net.Conn).Close()
	}
	place := h.conns.PushBack(conn)
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.conns.Remove(place)
	}
}
