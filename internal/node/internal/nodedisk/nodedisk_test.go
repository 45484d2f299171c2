package nodedisk

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"globalfs/internal/base/dirlock"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

type start struct {
	cluster *config.Cluster
	self    config.Node
	secret  pki.Secret
}

func TestADiskServesOnlyWhatItWasMadeFor(t *testing.T) {
	for _, c := range []struct {
		change func(*start)
		want   string // empty if the start is allowed
	}{
		{func(s *start) { s.cluster.Regions[0].Nodes[0].Address = "localhost:1" }, ""},
		{func(s *start) { slices.Reverse(s.cluster.Regions[1:]) }, ""},
		{func(s *start) { s.cluster.Storage = config.StorageAsync }, ""},
		{func(s *start) { s.cluster.Name = "other" }, `belongs to the cluster "three-regions"`},
		{func(s *start) { s.secret[0]++ }, "credentials of another cluster"},
		{func(s *start) { s.self.Name = "us-west-b" }, "the disk of us-west-a"},
		{func(s *start) { s.self.Datacenter = "z" }, `and now says "node us-west-a holds metadata and blocks in datacenter z of us-west"`},
		{func(s *start) { s.cluster.Regions = s.cluster.Regions[:2] }, ""},
		{func(s *start) { s.cluster.Storage = config.StorageMemory }, "in memory"},
		{func(s *start) { _ = os.Truncate(filepath.Join(s.self.Dir, identityFile), 100) }, "damaged"},
	} {
		cluster, err := config.Load("../../../../configs/three-regions.yaml")
		if err != nil {
			t.Fatal(err)
		}
		s := start{cluster: cluster, self: cluster.Nodes()[0]}
		s.self.Dir = t.TempDir()
		if err := Claim(s.cluster, s.self, s.secret); err != nil {
			t.Fatal(err)
		}
		c.change(&s)
		for range 2 { // a refusal must leave the record as it was
			if err := Claim(s.cluster, s.self, s.secret); (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		}
	}
}

func TestOneProcessAtATime(t *testing.T) {
	self := config.Node{Name: "a", Dir: filepath.Join(t.TempDir(), "data", "a")}
	for range 2 {
		lock, err := Lock(self)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Lock(self); !errors.Is(err, dirlock.ErrInUse) {
			t.Errorf("a second lock: %v", err)
		}
		_ = lock.Close()
	}
}
