// Package peers keeps a connection to each node of a cluster whose members may change.
package peers

import (
	"sync"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

// Set dials a node when it is first used, and hangs up once it has left. It is safe for concurrent use.
type Set struct {
	cluster     *config.Live
	from        partition.ID
	credentials *pki.Credentials
	closing     sync.WaitGroup

	mu     sync.Mutex
	known  *config.Cluster
	peers  map[config.NodeID]*rpc.Peer
	closed bool
}

// New returns a set that uses the addresses of a region, or with partition.Global each node's own.
func New(cluster *config.Live, from partition.ID, credentials *pki.Credentials) *Set {
	return &Set{cluster: cluster, from: from, credentials: credentials, peers: map[config.NodeID]*rpc.Peer{}}
}

// To returns the way to a node. It does not wait.
func (s *Set) To(node config.Node) *rpc.Peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	if now := s.cluster.Now(); now != s.known {
		s.known = now
		s.dropDeparted()
	}
	peer := s.peers[node.ID]
	if peer == nil {
		peer = rpc.NewPeer(node.AddressFor(s.from), s.credentials.ClientTLS(node.Name))
		if s.peers[node.ID] = peer; s.closed {
			peer.Close()
		}
	}
	return peer
}

// Nowhere returns a peer whose calls fail.
func Nowhere() *rpc.Peer {
	peer := rpc.NewPeer("a region that is not in the cluster", nil)
	peer.Close()
	return peer
}

func (s *Set) dropDeparted() {
	for id, peer := range s.peers {
		if _, stays := s.known.Node(id); !stays && !s.closed {
			delete(s.peers, id)
			s.closing.Go(peer.Close)
		}
	}
}

// Close fails all calls, later ones too.
func (s *Set) Close() {
	s.mu.Lock()
	s.closed = true
	for _, peer := range s.peers {
		s.closing.Go(peer.Close)
	}
	s.mu.Unlock()
	s.closing.Wait()
}
