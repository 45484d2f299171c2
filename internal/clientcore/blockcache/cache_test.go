package blockcache

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"globalfs/datastore/block"
)

func randomBlocks(seed byte, count, maxSize int) []block.Block {
	source := rand.NewChaCha8([32]byte{seed})
	blocks := make([]block.Block, count)
	for i := range blocks {
		data := make([]byte, 8+rand.New(source).IntN(maxSize))
		_, _ = source.Read(data)
		blocks[i] = block.New(block.Key{}, data)
	}
	return blocks
}

func open(t *testing.T, o Options) *Cache {
	t.Helper()
	c, err := Open(o)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// filled returns the options of a closed cache that has the blocks in one file, and that file.
func filled(t *testing.T, blocks []block.Block) (Options, string) {
	o := Options{MemoryBytes: 20_000, Dir: t.TempDir(), DiskBytes: 1 << 30}
	c := open(t, o)
	for _, b := range blocks {
		c.Add(b)
	}
	must(t, c.Close())
	return o, filepath.Join(o.Dir, "0000000000000001.cache")
}

func TestMemoryAgreesWithAPlainLRU(t *testing.T) {
	const limit = 30_000
	for seed := range byte(10) {
		c, blocks, random := open(t, Options{MemoryBytes: limit}), randomBlocks(seed, 40, 3000), rand.New(rand.NewPCG(uint64(seed), 0))
		var model []int // oldest first
		for range 2000 {
			i := random.IntN(len(blocks))
			at := slices.Index(model, i)
			if random.IntN(2) == 0 {
				c.Add(blocks[i])
			} else if got, ok := c.Get(blocks[i].Name); ok != (at >= 0) || ok && !got.Verify() {
				t.Fatalf("seed %d: Get found %v, and the model has it at %d", seed, ok, at)
			} else if !ok {
				continue
			}
			model = append(slices.DeleteFunc(model, func(n int) bool { return n == i }), i)
			for n, size := len(model)-1, int64(0); n >= 0; n-- {
				if size += cost(block.Block{Data: bytes.Clone(blocks[model[n]].Data)}); size > limit {
					model = model[n+1:]
					break
				}
			}
		}
	}
}

func TestAddLetsGoOfTheCallersBuffer(t *testing.T) {
	c, buffer := open(t, Options{MemoryBytes: 1 << 20}), make([]byte, 8<<20)
	b := block.New(block.Key{}, buffer[:100:100])
	c.Add(b)
	if got, ok := c.Get(b.Name); !ok || &got.Data[0] == &buffer[0] {
		t.Fatalf("found: %v; it must be found, in a buffer of its own", ok)
	}
}

func TestConcurrentUseStaysRightAndWithinBounds(t *testing.T) {
	o := Options{MemoryBytes: 50_000, Dir: t.TempDir(), DiskBytes: 300_000}
	c, blocks := open(t, o), randomBlocks(1, 500, 5000)
	var users sync.WaitGroup
	for seed := range uint64(4) {
		users.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 1500 {
				b := blocks[random.IntN(len(blocks))]
				if got, ok := c.Get(b.Name); !ok {
					c.Add(b)
				} else if !bytes.Equal(got.Data, b.Data) || got.Salt != b.Salt {
					t.Error("Get returned other bytes")
				}
			}
		})
	}
	users.Wait()
	must(t, c.Close())
	files, err := os.ReadDir(o.Dir)
	must(t, err)
	var size int64
	for _, file := range files {
		info, err := file.Info()
		must(t, err)
		size += info.Size()
	}
	if size > o.DiskBytes || size < o.DiskBytes/2 || len(files) > filesPerCache+1 {
		t.Errorf("%d bytes in %d files, with a limit of %d", size, len(files), o.DiskBytes)
	}
}

func TestRestartKeepsAllButDamagedAndTornBlocks(t *testing.T) {
	blocks := randomBlocks(2, 100, 9000)
	o, path := filled(t, blocks)
	content, err := os.ReadFile(path)
	must(t, err)
	content[bytes.Index(content, blocks[7].Data)] ^= 1
	must(t, os.WriteFile(path, content[:len(content)-1], 0o600))

	c := open(t, o)
	for i, b := range blocks {
		got, ok := c.Get(b.Name)
		if want := i != 7 && i != 99; ok != want || c.Contains(b.Name) != want || ok && !bytes.Equal(got.Data, b.Data) {
			t.Errorf("block %d: found %v", i, ok)
		}
	}
}

func TestUnknownVersionIsRefusedAndKept(t *testing.T) {
	o, path := filled(t, randomBlocks(3, 3, 100))
	content, err := os.ReadFile(path)
	must(t, err)
	content[fileHeaderSize-1] = 9
	must(t, os.WriteFile(path, content, 0o600))
	o.DiskBytes = 1
	if _, err := Open(o); err == nil || !strings.Contains(err.Error(), "version 9") {
		t.Errorf("Open: %v", err)
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(after, content) {
		t.Error("the file changed")
	}
}

func TestDirectoryHasOneUser(t *testing.T) {
	o := Options{Dir: t.TempDir(), DiskBytes: 1 << 20}
	open(t, o)
	if _, err := Open(o); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("Open: %v", err)
	}
}

func FuzzScan(f *testing.F) {
	f.Add(appendRecord(appendFileHeader(nil), block.New(block.Key{}, []byte("data"))))
	f.Fuzz(func(t *testing.T, content []byte) {
		file := bytes.NewReader(content)
		_ = scan(file, file.Size(), func(name block.Name, offset int64, size uint32) {
			if offset+recordHeaderSize+int64(size) > file.Size() {
				t.Fatal("a record ends past the file")
			}
			readRecord(file, name, offset, size)
		})
	})
}
