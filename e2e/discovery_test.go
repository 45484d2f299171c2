package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"globalfs/client"
	"globalfs/internal/testing/testcluster"
)

// finding writes a cluster file that lists no nodes, with the site's credentials.
func (s *site) finding(how string) string {
	file := filepath.Join(testcluster.TempDir(s.t), "cluster.yaml")
	must(s.t, os.WriteFile(file, fmt.Appendf(nil, "name: site\ncredentials: %s/credentials\n%s", s.dir, how), 0o644))
	return file
}

// move starts a node at another address, from a file that only it reads.
func (s *site) move(node string, all ...string) {
	s.nodes[node].Stop()
	delete(s.addresses, node)
	s.list(all...)
	s.start(node)
}

func connectTo(t *testing.T, file, region string) *client.Client {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testcluster.Patience)
	defer cancel()
	c, err := client.Connect(ctx, client.Options{ClusterFile: file, Region: region})
	must(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func TestOneSeedIsEnough(t *testing.T) {
	t.Parallel()
	s := newSite(t, "", "east-a", "west-a")
	// The roster now has an old address, and the seed's file the new one.
	s.move("west-a", "east-a", "west-a")
	s.nodes["east-a"].Stop()
	s.start("east-a")
	testcluster.AwaitHealthy(t, s.file)
	dead, err := s.ports.Any()
	must(t, err)
	file := s.finding(fmt.Sprintf("seeds: [%s, %s]\n", dead, s.addresses["east-a"]))

	root := testcluster.TempDir(t)
	testcluster.StartServer(t, "mount", "--config", file, "--region", "west", root)
	writeSynced(t, root+"/file", content("seeds", 3000))
	if info, err := connectTo(t, file, "east").Stat(t.Context(), "file"); err != nil || info.Size() != 3000 {
		t.Errorf("a program finds %v, %v", info, err)
	}
	testcluster.MustRun(t, "fsck", "--config", file)
	testcluster.MustRun(t, "cert", "revoke", "client", "--config", file)
	if report := statusOf(t, file); len(report.Regions) != 2 || !report.Regions[1].Nodes[0].Up {
		t.Errorf("status says %+v", report)
	}

	expectError(t, testcluster.Run(t, "mount", "--config", file, "--region", "north", testcluster.TempDir(t)), 1, `no region "north"`, "east, west")
	expectError(t, testcluster.Run(t, "node", "--config", file, "--name", "west-a"), 1, "only says how to find", "regions")
	expectError(t, testcluster.Run(t, "status", "--config", s.finding("seeds: "+dead)), 1, "no node of site", "check that one runs at "+dead)
	stranger, _ := example(t, "one-region")
	must(t, os.WriteFile(stranger, []byte("name: site\ncredentials: credentials/one-region\nseeds: "+s.addresses["east-a"]), 0o644))
	expectError(t, testcluster.Run(t, "status", "--config", stranger), 1, "certificate was refused", "use the credentials")
}
