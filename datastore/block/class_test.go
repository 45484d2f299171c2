package block

import (
	"math/rand/v2"
	"testing"
)

func TestClassIsPartOfTheName(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	some := func() uint8 { return uint8(random.IntN(3)) }
	someClass := func() Class { return Class{some(), some(), some(), some(), some() == 0} }
	for i := range 500 {
		plain, first, second := New(Key{}, []byte{byte(i), byte(i >> 8)}), someClass(), someClass()
		a := plain.In(first)
		b := a.In(second)
		if a.Name.Class() != first || b.Name.Class() != second || !plain.Verify() || !a.Verify() || !b.Verify() {
			t.Fatalf("a block in %v and then in %v has lost its class or its check", first, second)
		}
		if second != (Class{}) && b.Name != plain.Name.In(second) {
			t.Fatalf("its name in %v depends on the class that it had before", second)
		}
		if first != second && a.Name.String() == b.Name.String() {
			t.Fatalf("its names in %v and %v start alike", first, second)
		}
		for at := range b.Name {
			wrong := b
			if wrong.Name[at] ^= 1; wrong.Verify() {
				t.Fatalf("byte %d of a name in %v is not checked", at, second)
			}
		}
		if b.Data = []byte("other"); b.Verify() {
			t.Fatalf("other bytes pass in %v", second)
		}
	}
}
