package disk

import (
	"errors"
	"testing"

	"globalfs/internal/cluster/config"
)

func TestACapacityFillsBeforeTheDisk(t *testing.T) {
	s, err := Open(t.TempDir(), config.StorageAsync)
	must(t, err)
	defer s.Close()
	const usable = 3 * maxInline
	s.LimitTo(128<<20 + usable)
	if total, free, err := s.Space(); total != usable || free != usable {
		t.Errorf("%d of %d bytes are free, %v", free, total, err)
	}
	_, err = s.Put(1, pair(1, 1), NoDuty)
	must(t, err)
	if _, err = s.Put(1, pair(2, 1), NoDuty); !errors.Is(err, ErrFull) {
		t.Errorf("past its capacity, a put gives %v", err)
	}
}
