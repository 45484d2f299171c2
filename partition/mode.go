package partition

// Mode is how an update runs. Reads need none: any one replica serves them.
type Mode int

// The modes, cheapest first.
const (
	SinglePartition Mode = iota // one entry in that partition's ring
	Uncoordinated               // one global entry, with a local half that can neither fail nor wait
	Coordinated                 // a commit protocol over the global ring
)

// Footprint says in which partitions an update of names touches what.
type Footprint struct {
	Directories []ID // whose entries change
	Inodes      []ID // that gain, lose or change a name
	MustBeEmpty []ID // directories that are removed
}

// Mode returns the cheapest mode that can run the update. Only the partition that has the
// directories decides in the cheaper ones, so it must know all that can make the update fail.
func (f Footprint) Mode() Mode {
	decider := f.Directories[0]
	switch {
	case !allIn(decider, f.Directories) || !allIn(decider, f.MustBeEmpty):
		return Coordinated
	case !allIn(decider, f.Inodes):
		return Uncoordinated
	}
	return SinglePartition
}

func allIn(id ID, ids []ID) bool {
	for _, other := range ids {
		if other != id {
			return false
		}
	}
	return true
}
