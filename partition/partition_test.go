package partition

import (
	"fmt"
	"slices"
	"testing"
)

func TestVectorsAreNeverChangedInPlace(t *testing.T) {
	v := append(make(Vector, 0, 8), 5, 1)
	for _, test := range []struct{ got, want Vector }{
		{v.Merge(Vector{2, 3, 4}), Vector{5, 3, 4}},
		{v.Merge(Vector{6}), Vector{6, 1}},
		{v.Merge(nil), Vector{5, 1}},
		{v.Advance(3, 7), Vector{5, 1, 0, 7}},
		{v.Advance(1, 2), Vector{5, 2}},
		{v.Advance(0, 4), Vector{5, 1}},
		{v[:4], Vector{5, 1, 0, 0}},
	} {
		if !slices.Equal(test.got, test.want) {
			t.Errorf("got %v, want %v", test.got, test.want)
		}
	}
}

func TestServingNeedsThePartitionAndTheGlobalOne(t *testing.T) {
	replica := Vector{5, 3}
	for _, test := range []struct {
		client         Vector
		serves, covers bool
	}{
		{nil, true, true},
		{Vector{5, 3, 0}, true, true},
		{Vector{5, 3, 9}, true, false},
		{Vector{5, 4}, false, false},
		{Vector{6, 3}, false, false},
	} {
		if serves, covers := replica.Serves(1, test.client), replica.Covers(test.client); serves != test.serves || covers != test.covers {
			t.Errorf("%v: serves %v, covers %v", test.client, serves, covers)
		}
	}
}

func TestModes(t *testing.T) {
	for _, test := range []struct {
		Footprint
		want Mode
	}{
		{Footprint{Directories: []ID{1, 1}, Inodes: []ID{1}, MustBeEmpty: []ID{1}}, SinglePartition},
		{Footprint{Directories: []ID{Global}, Inodes: []ID{1}}, Uncoordinated},
		{Footprint{Directories: []ID{Global}, Inodes: []ID{1}, MustBeEmpty: []ID{1}}, Coordinated},
		{Footprint{Directories: []ID{1, 2}}, Coordinated},
	} {
		if got := test.Mode(); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
	}
}

func TestPoliciesPlaceOnlyTheChildrenOfGlobalDirectories(t *testing.T) {
	const creator, local ID = 7, 9
	for want, policy := range map[ID]Policy{Global: {}, 2: {InRegion, []ID{2}}, creator: {Rule: AtCreator}, 3: {ByHash, []ID{3}}} {
		if got := policy.Place(Global, "name", creator); got != want || !policy.Valid() || policy.Place(local, "name", creator) != local {
			t.Errorf("%+v: got %d, want %d; valid: %v", policy, got, want, policy.Valid())
		}
	}
}

func TestHashingSpreadsNames(t *testing.T) {
	policy, counts := Policy{ByHash, []ID{1, 2, 5}}, map[ID]int{}
	for i := range 3000 {
		counts[policy.Place(Global, fmt.Sprint(i), 1)]++
	}
	if min(counts[1], counts[2], counts[5]) < 900 {
		t.Errorf("got %v", counts)
	}
}

func TestInvalidPolicies(t *testing.T) {
	for _, policy := range []Policy{
		{Rule: InRegion}, {Rule: ByHash}, {Rule: ByHash + 1}, {AtCreator, []ID{1}},
		{InRegion, []ID{1, 2}}, {InRegion, []ID{Global}}, {ByHash, []ID{-1}}, {ByHash, []ID{MaxID + 1}},
	} {
		if policy.Valid() {
			t.Errorf("%+v is valid", policy)
		}
	}
}
