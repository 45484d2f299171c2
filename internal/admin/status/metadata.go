package status

import (
	"cmp"
	"fmt"

	"globalfs/internal/wire/nodewire"
	"globalfs/partition"
)

const gainRoom = "remove or move files, or give its metadata nodes more memory or a higher metadata_budget"

// metadata goes by the replica that has the least room.
func (j *judgement) metadata(name string, answers []*answer, roomOf func(*nodewire.Replica) *nodewire.Room) (m Metadata) {
	for _, a := range answers {
		if a.replica() == nil {
			continue
		}
		if room := roomOf(a.replica()); room != nil {
			m = Metadata{max(m.Bytes, room.Used), min(cmp.Or(m.Budget, room.Budget), room.Budget)}
		}
	}
	switch level := (partition.Room{Used: m.Bytes, Budget: m.Budget}).Level(); {
	case m.Budget == 0:
	case level == partition.Full:
		j.problem("%s has used up its budget for metadata (%v), so new files and writes get ENOSPC; %s", name, m, gainRoom)
	case level == partition.NearlyFull:
		j.warn("%s has nearly used up its budget for metadata (%v); %s", name, m, gainRoom)
	}
	return m
}

func (m Metadata) String() string {
	if m.Budget == 0 {
		return ""
	}
	return fmt.Sprint(size(m.Bytes), " of ", size(m.Budget))
}
