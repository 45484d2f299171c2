// Package peerwire is the protocol of cooperative caching: the messages generated from peerwire.thrift, and its calls.
package peerwire

import (
	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
)

// The calls of the index, which nodes serve.
var (
	LookUp   = rpc.Method[LookUpRequest, LookUpReply]{ID: rpc.MethodID(Method_LOOK_UP), Role: pki.RoleClient}
	Announce = rpc.Method[AnnounceRequest, Empty]{ID: rpc.MethodID(Method_ANNOUNCE), Role: pki.RoleClient}
	Survey   = rpc.Method[SurveyRequest, SurveyReply]{ID: rpc.MethodID(Method_SURVEY), Role: pki.RoleClient}
)

// The calls that mounts serve.
var (
	Ask = rpc.Method[BlockRequest, BlockReply]{ID: rpc.MethodID(Method_ASK), Role: pki.RoleClient}
	Get = rpc.Method[BlockRequest, BlockReply]{ID: rpc.MethodID(Method_GET), Role: pki.RoleClient, Upload: true}
)

const (
	// TagSize is the length of a Tag.
	TagSize = 32
	// MaxTags is the most that one list may have.
	MaxTags = 4096
	// MaxSources is the most that a look-up returns.
	MaxSources = 12
)

// Tag stands for a block in the index and between mounts. It does not give the right to read it.
type Tag [TagSize]byte

// JoinTags returns a list as it travels.
func JoinTags(tags []Tag) []byte {
	joined := make([]byte, 0, len(tags)*TagSize)
	for i := range tags {
		joined = append(joined, tags[i][:]...)
	}
	return joined
}

// SplitTags undoes JoinTags.
func SplitTags(joined []byte) ([]Tag, error) {
	if len(joined)%TagSize != 0 || len(joined) > MaxTags*TagSize {
		return nil, rpc.Errorf(rpc.CodeInvalid, "%d bytes are not a list of up to %d tags", len(joined), MaxTags)
	}
	tags := make([]Tag, len(joined)/TagSize)
	for i := range tags {
		tags[i] = Tag(joined[i*TagSize:])
	}
	return tags, nil
}

// SizeHint implements rpc.Sizer.
func (p *BlockReply) SizeHint() int { return len(p.Data) }
