package checkpoint

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"

	"globalfs/multicast/disk"
	"globalfs/multicast/fileheader"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func save(t testing.TB, dir disk.Dir, index int64, state []byte) {
	writer := must(must(OpenStore(dir)).Create(Header{RegionalIndex: index}))
	must(writer.Write(state))
	if err := errors.Join(writer.Commit(), writer.Close()); err != nil {
		t.Fatal(err)
	}
}

func load(dir disk.Dir) ([]byte, error) {
	store, err := OpenStore(dir)
	if err != nil {
		return nil, err
	}
	reader := must(store.Open())
	defer reader.Close()
	return io.ReadAll(reader)
}

func fileOf(t testing.TB, state []byte) []byte {
	dir := disk.NewMemory()
	save(t, dir, 1, state)
	file := must(dir.Open(FileName))
	return must(disk.ReadRange(file, 0, must(file.Size())))
}

func loadFile(data []byte) ([]byte, error) {
	dir := disk.NewMemory()
	must(must(dir.Create(FileName)).WriteAt(data, 0))
	return load(dir)
}

func TestStatesOfAnySizeComeBack(t *testing.T) {
	dir := must(disk.OpenDir(t.TempDir()))
	for i, size := range []int{0, 1, blockBytes - 1, blockBytes, 2*blockBytes + 1} {
		state := make([]byte, size)
		must(rand.NewChaCha8([32]byte{}).Read(state))
		if save(t, dir, int64(i+1), state); !bytes.Equal(must(load(dir)), state) {
			t.Errorf("a state of %d bytes came back changed", size)
		}
	}
}

func TestAnOlderCheckpointIsDiscarded(t *testing.T) {
	dir := disk.NewMemory()
	save(t, dir, 2, []byte("newer"))
	save(t, dir, 1, []byte("older"))
	if state, files := must(load(dir)), must(dir.List()); string(state) != "newer" || len(files) != 1 {
		t.Errorf("the state is %q, and the files are %q", state, files)
	}
}

func TestAPowerCutLeavesTheOldOrTheNew(t *testing.T) {
	dir, random, newer := disk.NewMemory(), rand.New(rand.NewPCG(1, 1)), bytes.Repeat([]byte("new"), 1000)
	save(t, dir, 1, []byte("old"))
	dir.BeforeSync = func() error {
		for range 10 {
			after := dir.AfterPowerCut(random)
			if state, err := load(after); string(state) != "old" && !bytes.Equal(state, newer) || err != nil {
				t.Fatalf("the state has %d bytes (%v)", len(state), err)
			}
			if err := must(OpenStore(after)).RemoveUnfinished(); err != nil || len(must(after.List())) != 1 {
				t.Fatalf("the files are %q (%v)", must(after.List()), err)
			}
		}
		return nil
	}
	save(t, dir, 2, newer)
	for range 10 {
		if !bytes.Equal(must(load(dir.AfterPowerCut(random))), newer) {
			t.Fatal("a committed checkpoint was lost")
		}
	}
}

func TestNoDamagedByteIsHandedOver(t *testing.T) {
	state := []byte("the state of the machine")
	file := fileOf(t, state)
	for at := range file {
		changed := slices.Clone(file)
		changed[at] ^= 1
		for _, data := range [][]byte{changed, file[:at]} {
			want := fileheader.ErrDamaged
			if len(data) == len(file) && at >= 4 && at < 8 {
				want = fileheader.ErrUnknownVersion
			}
			if got, err := loadFile(data); !errors.Is(err, want) || !bytes.HasPrefix(state, got) {
				t.Fatalf("damage at byte %d gave %q, %v", at, got, err)
			}
		}
	}
}

func TestAMissingBlockIsFound(t *testing.T) {
	file := fileOf(t, make([]byte, 2*blockBytes))
	end := len(file) - blockHeaderSize
	if _, err := loadFile(slices.Delete(file, end-blockHeaderSize-blockBytes, end)); !errors.Is(err, fileheader.ErrDamaged) {
		t.Errorf("reading gave %v", err)
	}
}

func FuzzCheckpoint(f *testing.F) {
	f.Add(fileOf(f, []byte("state")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := loadFile(data); err != nil && !errors.Is(err, fileheader.ErrDamaged) && !errors.Is(err, fileheader.ErrUnknownVersion) {
			t.Error(err)
		}
	})
}
