// Package blockwire is the protocol of the datastore: the messages generated from blockwire.thrift, and its calls.
package blockwire

import (
	"globalfs/datastore/block"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
	"globalfs/partition"
)

// The calls of the block service.
var (
	Put    = rpc.Method[PutRequest, PutReply]{ID: rpc.MethodID(Method_PUT), Role: pki.RoleClient, Transient: true}
	Relay  = rpc.Method[PutRequest, Empty]{ID: rpc.MethodID(Method_RELAY), Role: pki.RoleClient}
	Get    = rpc.Method[GetRequest, GetReply]{ID: rpc.MethodID(Method_GET), Role: pki.RoleClient}
	Offer  = rpc.Method[OfferRequest, OfferReply]{ID: rpc.MethodID(Method_OFFER), Role: pki.RoleClient}
	Settle = rpc.Method[SettleRequest, Empty]{ID: rpc.MethodID(Method_SETTLE), Role: pki.RoleClient}
	Space  = rpc.Method[Empty, SpaceReply]{ID: rpc.MethodID(Method_SPACE), Role: pki.RoleClient}
	Doubt  = rpc.Method[GetRequest, Empty]{ID: rpc.MethodID(Method_DOUBT), Role: pki.RoleClient}
	Has    = rpc.Method[GetRequest, OfferReply]{ID: rpc.MethodID(Method_HAS), Role: pki.RoleClient}

	Check = rpc.Method[GetRequest, CheckReply]{ID: rpc.MethodID(Method_CHECK), Role: pki.RoleAdmin}

	Sweep   = rpc.Method[SweepRequest, SweepReply]{ID: rpc.MethodID(Method_SWEEP), Role: pki.RoleNode}
	Compact = rpc.Method[Empty, Empty]{ID: rpc.MethodID(Method_COMPACT), Role: pki.RoleNode}
	List    = rpc.Method[ListRequest, ListReply]{ID: rpc.MethodID(Method_LIST), Role: pki.RoleNode}
	Alert   = rpc.Method[Empty, Empty]{ID: rpc.MethodID(Method_ALERT), Role: pki.RoleNode}
)

// A sender starts a new message when one has reached either limit.
const (
	BatchBytes  = 2 << 20
	BatchBlocks = 2048
)

// NoVersion is the version in a reply from a node whose members changed during the call, or that has left.
const NoVersion = -1

// NameSize is the length of a name, and of a salt.
const NameSize = len(block.Name{})

// MarkSize is the length of the start of a name that stands for it in a sweep.
const MarkSize = 8

// Field headers, lengths and the stamp of one block take less than this.
const blockFraming = 24

// FromBlock returns b as it travels. The result aliases b.
func FromBlock(b *block.Block, stamp uint64) *Block {
	return &Block{Name: b.Name[:], Salt: b.Salt[:], Data: b.Data, Stamp: int64(stamp)}
}

// AskFor returns the request that names some blocks.
func AskFor(p partition.ID, names []block.Name) *GetRequest {
	request := &GetRequest{Partition: int16(p), Names: make([]byte, 0, len(names)*NameSize)}
	for i := range names {
		request.Names = append(request.Names, names[i][:]...)
	}
	return request
}

// DataBytes returns the length of the blocks together.
func (p *PutRequest) DataBytes() int {
	size := 0
	for _, b := range p.Blocks {
		size += len(b.Data)
	}
	return size
}

// SizeHint implements rpc.Sizer.
func (p *PutRequest) SizeHint() int { return p.DataBytes() + len(p.Blocks)*(2*NameSize+blockFraming) }

// SizeHint implements rpc.Sizer.
func (p *GetRequest) SizeHint() int { return len(p.Names) }

// SizeHint implements rpc.Sizer.
func (p *GetReply) SizeHint() int {
	size := len(p.Copies) * (NameSize + blockFraming)
	for _, c := range p.Copies {
		size += len(c.Data)
	}
	return size
}
