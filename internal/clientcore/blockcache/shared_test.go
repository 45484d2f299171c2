package blockcache

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"globalfs/datastore/block"
)

const sharedLimit = 1 << 20

func withShared(t *testing.T, dir string, use func(*Cache)) {
	t.Helper()
	c, err := Open(Options{MemoryBytes: 16 << 20, SharedDir: dir, DiskBytes: sharedLimit})
	if err != nil {
		t.Fatal(err)
	}
	use(c)
	if err := c.Close(); err != nil {
		t.Fatal(err)
	}
}

func TestOnlyPublicBlocksAreShared(t *testing.T) {
	dir, public, private := t.TempDir(), block.New(block.PublicKey, []byte("public")), block.New(block.Key{1}, []byte("private"))
	withShared(t, dir, func(reader *Cache) {
		withShared(t, dir, func(writer *Cache) {
			writer.Add(public)
			writer.Add(private)
		})
		if !reader.Contains(public.Name) || reader.Contains(private.Name) {
			t.Error("it has the private block, or lacks the public one")
		}
		if got, _ := reader.Get(public.Name); !bytes.Equal(got.Data, public.Data) {
			t.Errorf("it gives %q", got.Data)
		}
	})
}

func TestAForgedSharedBlockIsDropped(t *testing.T) {
	dir, forged := t.TempDir(), block.New(block.PublicKey, []byte("true"))
	forged.Data = []byte("fake")
	if err := os.WriteFile(filepath.Join(dir, hex.EncodeToString(forged.Name[:])), appendRecord(appendFileHeader(nil), forged), 0o600); err != nil {
		t.Fatal(err)
	}
	withShared(t, dir, func(c *Cache) {
		if _, found := c.Get(forged.Name); found || c.Contains(forged.Name) {
			t.Error("it was taken, or kept")
		}
	})
}

func TestTheSharedCacheIsBoundedAndSparesOtherFiles(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "notes"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	withShared(t, dir, func(c *Cache) {
		for i := range 100 {
			c.Add(block.New(block.PublicKey, fmt.Append(make([]byte, 40_000), i)))
		}
	})
	listing, _ := os.ReadDir(dir)
	if count := len(listing) - 1; count*40_000 > sharedLimit || count*40_000 < sharedLimit/2 || listing[count].Name() != "notes" {
		t.Errorf("it has %v", listing)
	}
}

func TestBlocksOfAClassAreKeptOnBothDisks(t *testing.T) {
	b := block.New(block.PublicKey, []byte("public")).In(block.Class{Copies: 2})
	for _, o := range []Options{{Dir: t.TempDir()}, {SharedDir: t.TempDir()}} {
		o.MemoryBytes, o.DiskBytes = 1<<20, sharedLimit
		first := open(t, o)
		first.Add(b)
		must(t, first.Close())
		if got, _ := open(t, o).Get(b.Name); !bytes.Equal(got.Data, b.Data) {
			t.Errorf("%+v gives %q", o, got.Data)
		}
	}
}
