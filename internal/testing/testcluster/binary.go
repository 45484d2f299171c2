// Package testcluster runs the real globalfs binary for end-to-end tests: single commands, servers,
// and whole dev clusters with their mounts.
//
// Whatever it starts has a time limit, so a hung mount fails its test rather than hangs it. It leaves no
// process or mount behind, fails a test if any process panicked or raced, and prints the ends of the logs
// of a test that failed. A package that uses it must call Main from its TestMain.
package testcluster

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"globalfs/fuseclient/fusedev"
)

const buildTimeout = 10 * time.Minute

// scratch holds the binary and every test's directories.
var scratch string

// Main runs the tests, then stops the shared clusters and removes all files.
func Main(m *testing.M) {
	var err error
	if scratch, err = traversableDir(""); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	// These tests mostly wait, for elections and time limits, so more of them fit than there are processors.
	if !raceDetector() {
		_ = flag.Set("test.parallel", fmt.Sprint(max(runtime.GOMAXPROCS(0), 4))) // the command line overrides it
	}
	code := m.Run()
	if err := errors.Join(stopShared(), removeDir(scratch)); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL: after the last test:", err)
		code = 1
	}
	os.Exit(code)
}

// Binary returns the path of the program, which is built once, with the race detector if the test has it.
// GLOBALFS_TEST_BINARY names one to use instead.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	must(t, err)
	return path
}

var build = sync.OnceValues(func() (string, error) {
	if scratch == "" {
		return "", errors.New("call testcluster.Main from TestMain")
	}
	if path := os.Getenv("GLOBALFS_TEST_BINARY"); path != "" {
		return path, nil
	}
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env: %w", err)
	}
	root, path := filepath.Dir(strings.TrimSpace(string(module))), filepath.Join(scratch, "globalfs")
	return path, errors.Join(compile(root, path, raceDetector()), dependOnSources(root))
})

// Build returns the program of another source tree, such as an earlier release's. It has no race detector.
func Build(t testing.TB, root string) string {
	t.Helper()
	path := filepath.Join(TempDir(t), "globalfs")
	must(t, compile(root, path, false))
	return path
}

func compile(root, path string, race bool) error {
	ctx, cancel := context.WithTimeout(context.Background(), buildTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", fmt.Sprint("-race=", race), "-o", path, "./cmd/globalfs")
	command.Dir = root
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, output)
	}
	return os.Chmod(path, 0o755)
}

func raceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// dependOnSources lists the module's directories, because "go test" reuses a result until
// something changes that the test process itself has looked at.
func dependOnSources(root string) error {
	_, err := os.Stat(filepath.Join(root, "go.mod"))
	return errors.Join(err, filepath.WalkDir(root, func(path string, entry fs.DirEntry, _ error) error {
		if path == root || !entry.IsDir() {
			return nil
		}
		_, notDev := os.Stat(filepath.Join(path, "cluster.yaml")) // a dev cluster's mounts are no sources
		if strings.HasPrefix(entry.Name(), ".") || notDev == nil {
			return filepath.SkipDir
		}
		return nil
	}))
}

// TempDir is like t.TempDir, but other users can pass through it, and it is unmounted before it is removed.
func TempDir(t testing.TB) string {
	t.Helper()
	Binary(t)
	dir, err := traversableDir(scratch)
	must(t, err)
	t.Cleanup(func() {
		if err := removeDir(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

func traversableDir(parent string) (string, error) {
	dir, err := os.MkdirTemp(parent, "globalfs-")
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o755)
}

func removeDir(dir string) error {
	if err := unmountBelow(dir); err != nil {
		return err
	}
	return os.RemoveAll(dir)
}

func unmountBelow(dir string) error {
	mountpoints, err := fusedev.MountsBelow(dir)
	for _, mountpoint := range slices.Backward(mountpoints) {
		if failure := fusedev.Unmount(mountpoint); !errors.Is(failure, fusedev.ErrStillConnected) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
