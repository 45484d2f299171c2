//go:build long

package clientcore

import (
	"bytes"
	"errors"
	"testing"
)

func TestMoreScatteredWritesThanAStepTakesAreMerged(t *testing.T) {
	const writes = 9000
	other, cued := parted(t, "f")
	f, err := cued.open("f")
	cued.must(err)
	want := append([]byte("old"), make([]byte, 2*writes)...)
	for i := range writes {
		want[4+2*i] = byte(i)
		_, err := f.Write(cued.ctx, []byte{byte(i)}, int64(4+2*i), false)
		cued.must(err)
	}
	cued.must(f.Close())
	cued.mergeAll(nil)
	cued.expectMerged()
	f, err = other.open("f")
	other.must(err)
	got := make([]byte, len(want)+1)
	n, _, err := f.ReadAt(other.ctx, got, 0, AnyVersion)
	if other.must(errors.Join(err, f.Close())); !bytes.Equal(got[:n], want) {
		t.Errorf("its %d bytes are not the %d that were written", n, len(want))
	}
}
