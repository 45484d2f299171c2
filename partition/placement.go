package partition

import (
	"slices"

	"github.com/cespare/xxhash/v2"
)

// Rule is the kind of a placement policy. The numbers are stored.
type Rule int8

// The rules by which a global directory places its new children.
const (
	InGlobal  Rule = 0
	InRegion  Rule = 1 // the policy's one partition
	AtCreator Rule = 2
	ByHash    Rule = 3 // one of the policy's partitions, by a hash of the name
)

// Policy places the new children of a global directory. The zero value keeps them global.
type Policy struct {
	Rule       Rule
	Partitions []ID
}

// Valid reports whether the policy has the local partitions that its rule needs.
func (p Policy) Valid() bool {
	if slices.ContainsFunc(p.Partitions, func(id ID) bool { return id == Global || !id.Valid() }) {
		return false
	}
	switch p.Rule {
	case InGlobal, AtCreator:
		return len(p.Partitions) == 0
	case InRegion:
		return len(p.Partitions) == 1
	case ByHash:
		return len(p.Partitions) > 0 && len(p.Partitions) <= int(MaxID)
	}
	return false
}

// Place returns the partition of a new child of a directory in partition parent.
func (p Policy) Place(parent ID, name string, creator ID) ID {
	switch {
	case parent != Global:
		return parent
	case p.Rule == InRegion:
		return p.Partitions[0]
	case p.Rule == AtCreator:
		return creator
	case p.Rule == ByHash:
		return p.Partitions[xxhash.Sum64String(name)%uint64(len(p.Partitions))]
	}
	return Global
}
