// Package e2e tests GlobalFS as its users meet it: the real binary, real processes and real mounts.
package e2e

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"globalfs/fuseclient/fusedev"
	"globalfs/internal/testing/testcluster"
)

func TestMain(m *testing.M) { testcluster.Main(m) }

const (
	west   = "us-west"
	east   = "us-east"
	europe = "eu-west"
	global = "global"
)

var regions = []string{west, east, europe}

// manyBlocks is a file size that takes several blocks.
const manyBlocks = 1<<20 + 123

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// content returns bytes that follow from the label, and share no block with another label's.
func content(label string, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(label))).Read(data)
	return data
}

// writeSynced writes a file, then fsyncs it and its directory.
func writeSynced(t *testing.T, path string, data []byte) {
	t.Helper()
	file, err := os.Create(path)
	must(t, err)
	_, err = file.Write(data)
	must(t, errors.Join(err, file.Sync(), file.Close()))
	dir, err := os.Open(filepath.Dir(path))
	must(t, err)
	must(t, errors.Join(dir.Sync(), dir.Close()))
}

func holds(path string, want []byte) error {
	got, err := os.ReadFile(path)
	if err == nil && !bytes.Equal(got, want) {
		return errors.New(path + " holds other bytes than were written")
	}
	return err
}

func expectNothingLeft(t *testing.T, dir string) {
	t.Helper()
	if mounts, err := fusedev.MountsBelow(dir); err != nil || len(mounts) > 0 {
		t.Errorf("mounts are left: %q, %v", mounts, err)
	}
	if processes := testcluster.ProcessesUsing(dir); len(processes) > 0 {
		t.Errorf("processes are left: %q", processes)
	}
}
