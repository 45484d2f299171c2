package partition

// Vector is a vector clock: for each partition, by ID, an index in its log.
// A Vector is never changed in place, so it can be shared without a copy.
type Vector []int64

// At returns the entry of a partition, which is 0 if the vector has none.
func (v Vector) At(id ID) int64 {
	if id < 0 || int(id) >= len(v) {
		return 0
	}
	return v[id]
}

// Merge returns the entry-wise maximum of two vectors.
func (v Vector) Merge(other Vector) Vector {
	if v.Covers(other) {
		return v
	}
	merged := make(Vector, max(len(v), len(other)))
	copy(merged, v)
	for id, index := range other {
		merged[id] = max(merged[id], index)
	}
	return merged
}

// Advance returns v with the entry of a partition raised to at least index.
func (v Vector) Advance(id ID, index int64) Vector {
	if v.At(id) >= index {
		return v
	}
	advanced := make(Vector, max(len(v), int(id)+1))
	copy(advanced, v)
	advanced[id] = index
	return advanced
}

// Covers reports whether v is at least other in every entry.
func (v Vector) Covers(other Vector) bool {
	for id, index := range other {
		if v.At(ID(id)) < index {
			return false
		}
	}
	return true
}

// Serves reports whether a replica at v may serve partition id to a client at wanted. The global
// entry always counts, or the client could miss a rename into that partition.
func (v Vector) Serves(id ID, wanted Vector) bool {
	return v.At(id) >= wanted.At(id) && v.At(Global) >= wanted.At(Global)
}
