package sorting

import (
	"bytes"
	"slices"
	"testing"
)

func TestOnlyTheSortedRecordsPassTheCheck(t *testing.T) {
	keys := [][]byte{[]byte("bbbbbbbbbb"), []byte("aaaaaaaaaa")}
	a, b := recordOf(keys[1]), recordOf(keys[0])
	if err := checkSorted(bytes.NewReader(slices.Concat(a, b)), keys); err != nil {
		t.Error(err)
	}
	for name, output := range map[string][]byte{
		"unsorted": slices.Concat(b, a), "short": a, "long": slices.Concat(a, b, []byte{0}),
		"another's body": slices.Concat(a, b[:keyBytes], a[keyBytes:]),
	} {
		if checkSorted(bytes.NewReader(output), keys) == nil {
			t.Errorf("%s passed", name)
		}
	}
}
