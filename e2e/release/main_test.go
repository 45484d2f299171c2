// Package release holds today's code to what each release has stored and has offered to programs.
//
// testdata has a directory for each release, which record.sh makes by running this package in that release's
// own source tree. So what a recording shares with the tests may use only what the release had too.
package release

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"globalfs/internal/testing/testcluster"
)

func TestMain(m *testing.M) {
	testcluster.TestTimeout *= 3 // a rolling upgrade restarts nodes fifteen times
	testcluster.Main(m)
}

const (
	west   = "us-west"
	east   = "us-east"
	europe = "eu-west"
	global = "global"
)

var regions = []string{west, east, europe}

// The files of a recording.
const (
	archiveFile   = "stored.tar.gz"
	treeFile      = "tree.txt"
	inventoryFile = "inventory.txt"
	surfaceFile   = "surface.txt"
)

// recording is the directory of one release.
type recording string

func eachRecording(t *testing.T, test func(*testing.T, recording)) {
	t.Parallel()
	archives, err := filepath.Glob(filepath.Join("testdata", "*", archiveFile))
	must(t, err)
	if len(archives) == 0 {
		t.Fatal("testdata has no recording")
	}
	for _, archive := range archives {
		dir := filepath.Dir(archive)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			t.Parallel()
			test(t, recording(dir))
		})
	}
}

func (r recording) path(name string) string { return filepath.Join(string(r), name) }

func (r recording) lines(t *testing.T, name string) []string {
	t.Helper()
	return strings.Split(strings.TrimSuffix(string(readFile(t, r.path(name))), "\n"), "\n")
}

// unpack returns a new directory with all that the release stored.
func (r recording) unpack(t *testing.T) string {
	t.Helper()
	dir := testcluster.TempDir(t)
	testcluster.Shell(t, ".", `tar -xzpf "$1" --no-same-owner --touch -C "$2"`, r.path(archiveFile), dir)
	return dir
}

// without returns the lines that are not among the others.
func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

func sortedSet(lines []string) []string {
	slices.Sort(lines)
	return slices.Compact(lines)
}

func readFile(t *testing.T, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return data
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
