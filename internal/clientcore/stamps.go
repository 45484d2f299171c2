package clientcore

import "slices"

// stamps are the epochs with which a client puts blocks in one partition. It reports the oldest one in
// use, and the collector waits for it, so that a slow put is not overtaken again and again.
type stamps struct {
	epoch int64
	inUse []*stamp
}

// stamp is one use of an epoch, from a put until the command that refers to its blocks has committed.
type stamp struct{ epoch int64 }

func (s *stamps) noteEpoch(epoch int64) { s.epoch = max(s.epoch, epoch) }

func (s *stamps) take() *stamp {
	s.inUse = append(s.inUse, &stamp{s.epoch})
	return s.inUse[len(s.inUse)-1]
}

func (s *stamps) giveBack(done *stamp) {
	s.inUse = slices.DeleteFunc(s.inUse, func(other *stamp) bool { return other == done })
}

// oldest returns 0 if none is in use.
func (s *stamps) oldest() int64 {
	if len(s.inUse) == 0 {
		return 0
	}
	return s.inUse[0].epoch
}
