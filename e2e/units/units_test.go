//go:build guest

// Package units boots systemd with the project's units. That takes over the machine's cgroups, so it runs
// only in a guest of e2e/oldkernel.
package units

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"globalfs/internal/testing/testcluster"
)

func TestMain(m *testing.M) { testcluster.Main(m) }

func TestEachServiceWaitsForWhatItWritesTo(t *testing.T) {
	if os.Getenv("GLOBALFS_TEST_GUEST") == "" {
		t.Fatal("this is no guest; use: go run ./e2e/oldkernel -pkg ./e2e/units")
	}
	units, err := filepath.Abs("../../configs/systemd")
	if err != nil {
		t.Fatal(err)
	}
	boot := exec.Command("unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc",
		"bash", "-euo", "pipefail", "testdata/boot.sh", testcluster.Binary(t), units, testcluster.TempDir(t))
	result := testcluster.RunCommand(t, boot)
	const want = `without the disk: inactive activating inactive
with the disk: active active active
the node's data is on: /disks/data
the program wrote to: globalfs
below the mountpoint:
`
	if result.Stdout != want {
		t.Errorf("after %v it printed\n%s\nwant\n%s\n%s", result.Took.Round(time.Second), result.Stdout, want, result.Stderr)
	}
}
