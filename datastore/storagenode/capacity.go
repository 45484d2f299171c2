package storagenode

// LimitTo makes the node act as if its disk had no more than so many bytes. Zero sets no limit.
// Call it before Register and Run.
func (n *Node) LimitTo(capacity uint64) {
	if capacity > 0 {
		n.store.LimitTo(capacity)
	}
}
