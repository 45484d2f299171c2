package bank

import (
	"encoding/binary"
	"errors"
	"testing"
)

func TestBrokenAccountsAreFound(t *testing.T) {
	before, paid, got := account{Balance: openingBalance}, account{openingBalance - 1, [maxAccounts]int64{0, 1}}, account{openingBalance + 1, [maxAccounts]int64{1}}
	for name, c := range map[string]struct {
		a, b          account
		done, inDoubt int64
		broken        bool
	}{
		"a transfer":               {paid, got, 1, 0, false},
		"one in doubt":             {paid, got, 0, 1, false},
		"one in doubt that failed": {before, before, 0, 1, false},
		"one that was lost":        {before, before, 1, 0, true},
		"one that had failed":      {paid, got, 0, 0, true},
		"half of one":              {paid, before, 0, 1, true},
		"a wrong amount":           {paid, account{openingBalance, got.Transfers}, 1, 0, true},
	} {
		b := &Bank{paths: []string{"a", "b"}}
		b.done[0][1], b.inDoubt[0][1] = c.done, c.inDoubt
		read := func(path string) ([]byte, error) {
			return binary.Append(nil, binary.BigEndian, map[string]account{"a": c.a, "b": c.b}[path])
		}
		if _, err := b.Verify(read); errors.Is(err, ErrBroken) != c.broken {
			t.Errorf("%s gave %v", name, err)
		}
	}

	// Whichever is read first has a transfer that the other lacks.
	err := (&Bank{paths: []string{"a", "b"}}).Watch(func(path string) ([]byte, error) {
		defer func() { paid, got = before, before }()
		return binary.Append(nil, binary.BigEndian, map[string]account{"a": paid, "b": got}[path])
	})
	if !errors.Is(err, ErrBroken) {
		t.Errorf("seeing half of a transfer gave %v", err)
	}
}
