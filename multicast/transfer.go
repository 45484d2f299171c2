package multicast

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/ringwire"
	"globalfs/multicast/checkpoint"
	"globalfs/multicast/core"
	"globalfs/multicast/raftlog"
	"globalfs/multicast/store"
)

const (
	chunkBytes   = 1 << 20
	chunkTimeout = 30 * time.Second
)

// startTransfer sends the newest checkpoint to a replica that the log no longer reaches. It needs the node's lock.
func (n *Node) startTransfer(to, term uint64) {
	if stop := n.transfers[to]; stop != nil {
		stop()
	}
	ctx, stop := context.WithCancel(n.life)
	n.transfers[to] = stop
	n.workers.Go(func() {
		defer stop()
		err := n.transfer(ctx, to, term)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			n.log.Warn("cannot send a checkpoint", "to", core.NodeOf(to), "error", err)
		}
		n.drive(func(replica *core.Replica) { replica.CheckpointSent(to, err == nil) })
	})
}

func (n *Node) transfer(ctx context.Context, member, term uint64) error {
	to, known := n.cluster.Now().Node(core.NodeOf(member))
	if !known || core.MemberOf(to) != member {
		return errors.New("it has left the cluster")
	}
	reader, err := n.store.Checkpoints.Open()
	if err != nil {
		n.end(err)
		return err
	}
	defer reader.Close()
	header := reader.Header
	header.Members = nil
	n.drive(func(replica *core.Replica) {
		if members, ok := replica.MembersAfter(Index(header.RegionalIndex)); ok {
			header.Members = members.Encode()
		}
	})
	if header.Members == nil {
		return errors.New("this replica has not yet got to its own checkpoint")
	}
	n.log.Info("sending a checkpoint", "to", to.Name, "index", header.RegionalIndex, "bytes", reader.Size)
	chunk := ringwire.CheckpointChunk{Sender: int64(n.self), Receiver: int64(member), Term: int64(term), Header: &header}
	for buffer := make([]byte, chunkBytes); !chunk.Last; chunk.Offset += int64(len(chunk.Data)) {
		size, err := fill(buffer, reader)
		if chunk.Data, chunk.Last = buffer[:size], errors.Is(err, io.EOF); err != nil && !chunk.Last {
			n.end(err)
			return err
		}
		if err := sendChunk(ctx, n.bulk.To(to), &chunk); err != nil {
			return err
		}
	}
	return nil
}

// fill differs from io.ReadFull in that io.EOF alone means the end, and never a file that is cut short.
func fill(buffer []byte, reader io.Reader) (size int, err error) {
	for size < len(buffer) && err == nil {
		var n int
		n, err = reader.Read(buffer[size:])
		size += n
	}
	return size, err
}

func sendChunk(ctx context.Context, to *rpc.Peer, chunk *ringwire.CheckpointChunk) error {
	ctx, cancel := context.WithTimeout(ctx, chunkTimeout)
	defer cancel()
	_, err := putCheckpoint.Call(ctx, to, chunk)
	return err
}

// inbound is the one checkpoint that a node is receiving.
type inbound struct {
	mu     sync.Mutex
	writer *checkpoint.Writer // nil if there is none
	source transferID
	offset int64
}

type transferID struct{ sender, term, index int64 }

func (n *Node) receiveChunk(ctx context.Context, chunk *ringwire.CheckpointChunk) (*ringwire.ChunkStored, error) {
	self, _ := n.cluster.Now().Node(core.NodeOf(n.self))
	if from, ok := n.caller(ctx, chunk.Sender); !ok || from.Region != self.Region {
		return nil, rpc.Errorf(rpc.CodeDenied, "only a replica of this region may send a checkpoint")
	}
	if chunk.Header == nil || chunk.Header.RegionalIndex <= 0 || chunk.Term <= 0 {
		return nil, rpc.Errorf(rpc.CodeInvalid, "the checkpoint has no position")
	}
	members, ok := raftlog.DecodeMembers(chunk.Header.Members)
	if !ok || uint64(chunk.Receiver) != n.self || !members.Has(n.self) {
		return nil, rpc.Errorf(rpc.CodeInvalid, "the checkpoint is meant for another member")
	}
	if _, term := n.Leader(Regional); uint64(chunk.Term) < term {
		return nil, rpc.Errorf(rpc.CodeInvalid, "term %d is over", chunk.Term)
	}
	err := n.applier.room.spare()
	if err == nil {
		err = n.inbound.add(n.life, n.store.Checkpoints, chunk)
	}
	if isFull(err) {
		return nil, rpc.Errorf(rpc.CodeNoSpace, "the disk has no room for the checkpoint: %v", errors.Join(err, n.inbound.close()))
	} else if err != nil {
		if rpc.CodeOf(err) == 0 {
			n.end(fmt.Errorf("store a checkpoint: %w", err))
		}
		return nil, err
	}
	if chunk.Last {
		n.drive(func(replica *core.Replica) {
			replica.CheckpointReceived(uint64(chunk.Sender), uint64(chunk.Term), store.PositionOf(*chunk.Header), uint64(chunk.Header.Term), members)
		})
	}
	return &ringwire.ChunkStored{}, nil
}

// add stores a chunk. An error that is not an rpc.Error is the disk's.
func (in *inbound) add(life context.Context, checkpoints *checkpoint.Store, chunk *ringwire.CheckpointChunk) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if life.Err() != nil {
		return rpc.Errorf(rpc.CodeUnavailable, "%v", ErrStopped)
	}
	source := transferID{chunk.Sender, chunk.Term, chunk.Header.RegionalIndex}
	if chunk.Offset == 0 {
		if err := in.start(checkpoints, source, *chunk.Header); err != nil {
			return err
		}
	}
	if in.writer == nil || source != in.source || chunk.Offset != in.offset {
		return rpc.Errorf(rpc.CodeInvalid, "the chunk does not continue the checkpoint that is being received")
	}
	in.offset += int64(len(chunk.Data))
	if _, err := in.writer.Write(chunk.Data); err != nil || !chunk.Last {
		return err
	}
	return errors.Join(in.writer.Commit(), in.drop())
}

func (in *inbound) start(checkpoints *checkpoint.Store, source transferID, header checkpoint.Header) (err error) {
	if err := in.drop(); err != nil {
		return err
	}
	header.Received, in.source, in.offset = true, source, 0
	in.writer, err = checkpoints.Create(header)
	return err
}

func (in *inbound) drop() error {
	writer := in.writer
	if in.writer = nil; writer == nil {
		return nil
	}
	return writer.Close()
}

func (in *inbound) close() error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.drop()
}
