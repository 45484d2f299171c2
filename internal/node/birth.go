package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
	"globalfs/internal/cluster/roster"
	"globalfs/internal/node/internal/nodedisk"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/rosterwire"
	"globalfs/multicast"
)

const seedChunkTimeout = time.Minute

// beginReplica makes the files of a replica whose disk has been admitted. It runs only once they are
// recorded, so until then it can begin again as the same member.
func (n *node) beginReplica(ctx context.Context) error {
	if err := n.record.disown(n.ticket); err != nil {
		return err
	}
	state, self := n.record.now(), n.self()
	if kept, err := nodedisk.SetAsideMetadata(n.Self); err != nil {
		return err
	} else if kept != "" {
		n.Log.Warn("rebuilding the metadata from the other nodes; remove the old files once the cluster is healthy", "old", kept)
	}
	birth := &multicast.Birth{}
	var err error
	if _, region := roster.NodeNamed(state.Roster, self.Name); self.Incarnation == 0 {
		birth.Founders = roster.View(n.Cluster, state.Founding)
	} else if region != nil && region.Founder == state.Ticket {
		birth.Seed, err = n.fetchSeed(ctx, self)
	}
	if err != nil {
		return err
	}
	return n.openReplica(self, birth)
}

func (n *node) establish(self config.Node) error {
	return n.record.update(func(state *rosterwire.Record) {
		state.Established, state.Veteran, state.Incarnation = true, true, int32(self.Incarnation)
	})
}

// fetchSeed starts to read the global partition from a replica of a region that has it.
func (n *node) fetchSeed(ctx context.Context, self config.Node) (*multicast.Seed, error) {
	cluster, err := n.record.live.Now(), errors.New("no region is active")
	for _, region := range cluster.Regions {
		if region.Stage != config.Active {
			continue
		}
		for _, source := range region.Replicas() {
			request := rosterwire.SeedRequest{Region: int16(self.Region), Transfer: rand.Int64(), Format: format.Newest.Field()}
			reader := &seedReader{ctx: ctx, source: n.connectionsFor(cluster).To(source), request: request}
			if err = reader.fetch(); err == nil {
				n.Log.Info("starting the region from a copy of the global partition", "from", source.Name)
				return &multicast.Seed{State: reader, Global: multicast.Index(reader.chunk.GlobalIndex)}, nil
			}
		}
	}
	return nil, fmt.Errorf("no other region sends the global partition: %w", err)
}

type seedReader struct {
	ctx     context.Context
	source  *rpc.Peer
	request rosterwire.SeedRequest
	chunk   *rosterwire.SeedChunk
}

func (r *seedReader) fetch() error {
	ctx, cancel := context.WithTimeout(r.ctx, seedChunkTimeout)
	defer cancel()
	chunk, err := roster.Seed.Call(ctx, r.source, &r.request)
	if err == nil {
		r.chunk, r.request.Offset = chunk, r.request.Offset+int64(len(chunk.Data))
	}
	return err
}

func (r *seedReader) Read(p []byte) (int, error) {
	for len(r.chunk.Data) == 0 {
		if r.chunk.Last {
			return 0, io.EOF
		}
		if err := r.fetch(); err != nil {
			return 0, err
		}
	}
	n := copy(p, r.chunk.Data)
	r.chunk.Data = r.chunk.Data[n:]
	return n, nil
}
