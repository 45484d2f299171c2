package raftlog

import (
	"slices"

	"go.etcd.io/raft/v3/raftpb"

	"globalfs/internal/wire/ringwire"
)

// Members are those of a ring, in order of id. The slices are never modified.
//
// A replica may go by any members that are committed, even if its log has not got to them: it can win no
// election among them before it has.
type Members struct {
	Voters, Learners []uint64
	Index            uint64 // of the entry that made them; 0 for the founders
	Version          int64  // of the cluster, as the leader that proposed them knew it
}

// Equal reports whether m and other have the same voters and learners.
func (m Members) Equal(other Members) bool {
	return slices.Equal(m.Voters, other.Voters) && slices.Equal(m.Learners, other.Learners)
}

// Votes reports whether id is a voter.
func (m Members) Votes(id uint64) bool { return slices.Contains(m.Voters, id) }

// Has reports whether id is a voter or a learner.
func (m Members) Has(id uint64) bool { return m.Votes(id) || slices.Contains(m.Learners, id) }

// ConfState returns the members as Raft takes them.
func (m Members) ConfState() *raftpb.ConfState {
	return raftpb.EnsureConfState(&raftpb.ConfState{Voters: m.Voters, Learners: m.Learners})
}

// Encode returns the members as they are stored and sent.
func (m Members) Encode() *ringwire.Members {
	return &ringwire.Members{Voters: convert[int64](m.Voters), Learners: convert[int64](m.Learners), Index: int64(m.Index), Version: m.Version}
}

// DecodeMembers reverses Encode. It reports false for what no ring has.
func DecodeMembers(encoded *ringwire.Members) (Members, bool) {
	if encoded == nil {
		return Members{}, false
	}
	m := Members{convert[uint64](encoded.Voters), convert[uint64](encoded.Learners), uint64(encoded.Index), encoded.Version}
	all := slices.Sorted(slices.Values(slices.Concat(m.Voters, m.Learners)))
	distinct := len(slices.Compact(all)) == len(m.Voters)+len(m.Learners)
	return m, distinct && (len(all) == 0 || all[0] != 0 && len(m.Voters) > 0)
}

func convert[To, From int64 | uint64](from []From) []To {
	var to []To
	for _, number := range from {
		to = append(to, To(number))
	}
	return to
}
