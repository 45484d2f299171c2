package roster

import (
	"slices"
	"strings"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/format"
)

func example(t *testing.T) *config.Cluster {
	file, err := config.Load("../../../configs/three-regions.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestTheFileGivesAddressesAndOrderButNoIDs(t *testing.T) {
	founded, edited := Found(example(t), nil, format.First), example(t)
	slices.Reverse(edited.Regions)
	edited.Regions = edited.Regions[:2]
	moved := &edited.Regions[0].Nodes[0]
	want := moved.ID
	edited.Regions[0].ID, moved.ID, moved.Address = 9, 9, "elsewhere:1"

	view := View(edited, founded)
	if got := view.Regions[0]; got.ID != 3 || got.Nodes[0].ID != want || got.Nodes[0].Address != "elsewhere:1" {
		t.Errorf("the first region is %+v", got)
	}
	if got := view.Regions[2]; got.Name != "us-west" || got.Nodes[0].Address != example(t).Nodes()[0].Address {
		t.Errorf("the region that the file lacks is %+v", got)
	}
}

func TestRostersThatNoClusterCouldRunAreRefused(t *testing.T) {
	founded := Found(example(t), nil, format.First)
	for want, spoil := range map[string]func(*Roster){
		"no id and name of its own": func(r *Roster) { r.Regions[1].Nodes[0].ID = r.Regions[0].Nodes[0].ID },
		"out of range":              func(r *Roster) { r.LastRegion = 256 },
		"no region would be left":   func(r *Roster) { r.Regions = nil },
		"without a node": func(r *Roster) {
			for _, node := range r.Regions[0].Nodes {
				node.Stage = int8(config.Leaving)
			}
		},
	} {
		next := Successor(founded)
		if spoil(next); Check(next) == nil || !strings.Contains(Check(next).Error(), want) {
			t.Errorf("got %v, want %q", Check(next), want)
		}
		if err := Check(founded); err != nil {
			t.Fatalf("an edit of its successor has changed a roster: %v", err)
		}
	}
}
