package history

import (
	"maps"
	"slices"

	"globalfs/partition"
)

func (c *checker) files() []FileID { return slices.Sorted(maps.Keys(c.Files)) }

// checkOnce also finds the places of the appends.
func (c *checker) checkOnce() error {
	for _, file := range c.files() {
		for place, id := range c.Files[file].Appends {
			switch op := c.Ops[id]; {
			case c.isCommitted(id):
				return Violated(ExactlyOnce, "append %d took effect twice", id)
			case op.Kind != Append || op.File != file || op.Refused:
				return Violated(ExactlyOnce, "file %d has append %d, which was refused or not meant for it", file, id)
			}
			c.places[id] = place
		}
	}
	return nil
}

// isLost leaves out files that were removed: a written-back append to one may rightly vanish with it.
func (c *checker) isLost(id AppendID) bool {
	op := c.Ops[id]
	return op.Kind == Append && !op.Refused && !op.Stranded && !c.isCommitted(id) && !c.Files[op.File].Doomed
}

// checkPrefixes is guarantee 5.
func (c *checker) checkPrefixes() error {
	type queue struct {
		client       int
		partition    partition.ID
		registration int64
	}
	lost := map[queue]AppendID{}
	for i, op := range c.Ops {
		id, key := AppendID(i), queue{op.Client, op.Partition, op.Registration}
		if earlier, found := lost[key]; found && c.isCommitted(id) {
			return Violated(Prefix, "partition %d has append %d of client %d, but not %d before it", op.Partition, id, op.Client, earlier)
		}
		if c.isLost(id) && op.Transaction == 0 {
			lost[key] = id
		}
	}
	return nil
}

// checkDurability is guarantee 4.
func (c *checker) checkDurability() error {
	for i, op := range c.Ops {
		if op.Acknowledged && c.isLost(AppendID(i)) {
			return Violated(Durability, "append %d to file %d was acknowledged, and is lost", i, op.File)
		}
	}
	for _, id := range c.files() {
		if file := c.Files[id]; file.Names > 1 || c.Walked && file.Created && !file.Doomed && file.Names == 0 {
			return Violated(Durability, "file %d ends up with %d names", id, file.Names)
		}
	}
	return nil
}

// checkMisses rests on clients using only files that they have made or seen listed.
func (c *checker) checkMisses() error {
	for i, op := range c.Ops {
		switch file := c.Files[op.File]; {
		case op.Kind != Miss:
		case op.Open:
			return Violated(OpenFiles, "operation %d: file %d is gone while client %d has it open", i, op.File, op.Client)
		case file.Created && !file.Doomed && !slices.Contains(file.Left, op.Partition):
			return Violated(Order, "operation %d: client %d was led to file %d in partition %d, and did not find it", i, op.Client, op.File, op.Partition)
		}
	}
	return nil
}
