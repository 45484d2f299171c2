package partition

// Room is the memory of a partition's metadata, in bytes.
type Room struct{ Used, Budget int64 }

// Level says how near a partition is to its budget.
type Level int

// A partition is nearly full from four fifths of its budget on.
const (
	Roomy Level = iota
	NearlyFull
	Full
)

// Level returns Full once the metadata must not grow.
func (r Room) Level() Level {
	switch {
	case r.Used >= r.Budget:
		return Full
	case r.Used >= r.Budget/5*4:
		return NearlyFull
	}
	return Roomy
}

func (l Level) String() string {
	return [...]string{"well within its budget", "near its budget", "over its budget"}[l]
}
