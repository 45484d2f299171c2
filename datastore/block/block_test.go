package block

import (
	"crypto/hmac"
	"crypto/sha256"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestNameFollowsFromTheDataAndTheKey(t *testing.T) {
	key, data := Key{1}, []byte("some bytes")
	digest, mac := sha256.Sum256(data), hmac.New(sha256.New, key[:])
	mac.Write(digest[:])
	b := New(key, data)
	if want := sha256.Sum256(mac.Sum(digest[:])); b.Name != want || !b.Verify() {
		t.Errorf("the name is %x, want %x", b.Name[:], want)
	}
	if New(Key{2}, data).Name == b.Name {
		t.Error("two owners share a name")
	}
	for what, wrong := range map[string]Block{
		"name": {Salt: b.Salt, Data: data},
		"salt": {Name: b.Name, Data: data},
		"data": {Name: b.Name, Salt: b.Salt, Data: data[1:]},
		"size": New(key, make([]byte, MaxSize+1)),
	} {
		if wrong.Verify() {
			t.Errorf("a wrong %s passes", what)
		}
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func chunkLengths(data []byte) (lengths []int) {
	for len(data) > 0 {
		n := Cut(data)
		lengths, data = append(lengths, n), data[n:]
	}
	return lengths
}

func TestBoundariesArePinned(t *testing.T) {
	data := noise(32 << 20)
	lengths := chunkLengths(data)
	if want := []int{513751, 346532, 182786, 136625, 206501, 533901}; !slices.Equal(lengths[:len(want)], want) {
		t.Errorf("the first chunks have %#v bytes", lengths[:len(want)])
	}
	if mean := len(data) / len(lengths); mean < 220<<10 || mean > 300<<10 || slices.Max(lengths) > MaxSize {
		t.Errorf("chunks have %d bytes on average, and at most %d", mean, slices.Max(lengths))
	}
	for _, n := range lengths[:len(lengths)-1] {
		if Cut(data[:n+1]) != n || Cut(data[:n-1]) != n-1 {
			t.Fatalf("the boundary at %d depends on what follows it", n)
		}
		data = data[n:]
	}
}

func TestInsertionChangesOneChunk(t *testing.T) {
	data := noise(8 << 20)
	before, after := chunkLengths(data), chunkLengths(slices.Insert(data, 1000, 1, 2, 3))
	if before[0] += 3; !slices.Equal(before, after) {
		t.Errorf("chunks are %v, want %v", after, before)
	}
}

func TestCutDoesNotAllocate(t *testing.T) {
	data := noise(2 * MaxSize)
	if allocations := testing.AllocsPerRun(10, func() { Cut(data); Cut(nil) }); allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
