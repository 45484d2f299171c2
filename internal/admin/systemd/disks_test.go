package systemd

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestANodeRequiresEveryDiskOnTheWayToItsData(t *testing.T) {
	dir := t.TempDir()
	err := errors.Join(
		os.Symlink("node 1", dir+"/link"),
		os.Mkdir(dir+"/node 1", 0o755),
		os.Symlink("/absent/100%", dir+"/node 1/blocks"),
		os.Symlink("meta", dir+"/node 1/meta"),
	)
	if err != nil {
		t.Fatal(err)
	}
	_, got, _ := strings.Cut(strings.ReplaceAll(dropIn(dir+"/link"), dir, ""), "[Unit]\n")
	const want = `RequiresMountsFor="/link/meta"
RequiresMountsFor="/node 1/meta"
RequiresMountsFor="/link/blocks"
RequiresMountsFor="/node 1/blocks"
RequiresMountsFor="/absent/100%%"
`
	if got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
