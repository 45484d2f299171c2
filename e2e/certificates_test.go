package e2e

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/dev/devdir"
	"globalfs/internal/rpc"
	"globalfs/internal/testing/testcluster"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
)

type listedCertificate struct{ Name, Serial, State string }

func listCertificates(t *testing.T, clusterFile string) []listedCertificate {
	t.Helper()
	var list struct{ Certificates []listedCertificate }
	must(t, json.Unmarshal([]byte(testcluster.MustRun(t, "cert", "list", "--json", "--config", clusterFile)), &list))
	return list.Certificates
}

func TestRenewalAndRevocationOnARunningCluster(t *testing.T) {
	c := testcluster.Start(t, "--regions", "1")
	file, dir := c.Dir.ClusterFile(), c.NewDir(west)
	kept, keptFile := issue(t, file, "--root")
	dropped, droppedFile := issue(t, file, "--root")
	mount := c.Mount(west, "--credentials", keptFile)
	open, err := os.Create(filepath.Join(mount.Dir, dir, "log"))
	must(t, err)
	defer open.Close()

	// A node and a mount change their keys, and the old ones are revoked, with no restart and no failed call.
	before := listCertificates(t, file)
	for _, old := range before {
		if old.Name == kept || old.Name == "us-west-a" {
			testcluster.MustRun(t, "cert", "renew", old.Name, "--config", file)
			testcluster.MustRun(t, "cert", "revoke", old.Serial, "--config", file)
			_, err = open.WriteString("line\n")
			must(t, errors.Join(err, open.Sync()))
		}
	}
	must(t, holds(c.Path(west, dir, "log"), []byte("line\nline\n")))
	c.AwaitHealthy()

	cluster, err := config.Load(file)
	must(t, err)
	credentials, err := pki.LoadFile(droppedFile)
	must(t, err)
	peer := rpc.NewPeer(cluster.Nodes()[1].Address, credentials.ClientTLS(cluster.Nodes()[1].Name))
	defer peer.Close()
	ask := func() error { _, err := metarpc.Read.Call(t.Context(), peer, &metawire.ReadRequest{}); return err }
	testcluster.Eventually(t, ask)
	testcluster.Eventually(t, func() error { // it may be repeated, and says whether all nodes have confirmed it
		if said := testcluster.MustRun(t, "cert", "revoke", dropped, "--config", file); strings.Contains(said, "warning") {
			return errors.New(said)
		}
		return nil
	})
	if err := ask(); err == nil {
		t.Error("an open connection outlived its certificate")
	}
	states := map[string]int{}
	for _, listed := range listCertificates(t, file) {
		states[listed.State]++
	}
	if states["revoked"] != 3 || states["valid"] != len(before)-1 {
		t.Errorf("the list has %v", states)
	}

	must(t, open.Close())
	mount.Stop()
	for _, action := range []devdir.Action{devdir.Kill, devdir.Restart} {
		for _, node := range cluster.NodeNames() {
			c.Fault(action, node)
		}
	}
	c.AwaitHealthy()
	expectError(t, testcluster.Run(t, "mount", "--config", file, "--region", west, "--credentials", droppedFile, testcluster.TempDir(t)), 1, "revoked", "new one")
	expectError(t, testcluster.Run(t, "cert", "revoke", "admin", "--config", file), 1, "that this command uses", "renew it first")
	expectError(t, testcluster.Run(t, "cert", "revoke", "nobody", "--config", file), 1, "no unexpired certificate", "cert list")

	strangers, _ := example(t, "one-region")
	_, strange := issue(t, strangers, "--admin")
	expectError(t, testcluster.Run(t, "mount", "--config", file, "--region", west, "--credentials", strange, testcluster.TempDir(t)), 1, "not from this side's CA", "use the credentials")

	logs, err := filepath.Glob(filepath.Join(string(c.Dir), "log", "*"))
	must(t, err)
	for _, path := range logs {
		if text, err := os.ReadFile(path); err != nil || strings.Contains(string(text), "PRIVATE KEY") || strings.Contains(string(text), "MC4CAQAw") {
			t.Errorf("%s has a key, or: %v", path, err)
		}
	}
}
