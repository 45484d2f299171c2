package disk

// LimitTo makes the store act as if its disk had no more than so many bytes, the reserve included.
// Call it before any other method.
func (s *Store) LimitTo(capacity uint64) {
	s.medium = limited{s.medium, capacity}
	if room, err := s.room(); err == nil {
		s.segments.limit = min(s.segments.limit, int(room.reserve/4))
	}
}

type limited struct {
	medium
	capacity uint64
}

func (l limited) space(held uint64) (total, free uint64, err error) {
	total, free, err = l.medium.space(held)
	return min(total, l.capacity), min(free, l.capacity-min(l.capacity, held)), err
}
