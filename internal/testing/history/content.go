package history

import "fmt"

// CheckContent checks guarantees 4 and 5: every append is in its file once, but for those that failed, and for
// what a client that crashed did last in a partition, after its last sync there. Only that client may have read those.
func (h *History) CheckContent() error {
	type stream struct {
		client    int
		partition string
	}
	places := h.places()
	firstLost, lostBy := map[stream]Op{}, map[uint64]int{}
	found := make([]int, len(h.Files))
	for _, op := range h.Ops {
		own := stream{op.Client, h.Files[op.File].Partition}
		kept := op.Kind == Append && places[op.File][op.Value] > 0
		if lost, some := firstLost[own]; some && (kept || op.Kind == Sync && !op.Failed) {
			return fmt.Errorf("durability: %v is lost, though %v came after it", lost, op)
		}
		switch {
		case kept:
			found[op.File]++
		case op.Kind == Append:
			if lostBy[op.Value] = op.Client; op.Failed {
				continue
			}
			if !h.Clients[op.Client].Crashed {
				return fmt.Errorf("durability: %v is lost, though its client did not crash", op)
			}
			if _, some := firstLost[own]; !some {
				firstLost[own] = op
			}
		case op.Kind == Read && !op.Failed && !h.showsAState(op):
			if writer, lost := lostBy[op.Value]; !lost || writer != op.Client || !h.Clients[writer].Crashed {
				return fmt.Errorf("content: %v shows a state that the file never had", op)
			}
		}
	}
	for i, file := range h.Files {
		if found[i] != len(file.Final) {
			return fmt.Errorf("content: file %d has %d values from %d appends", i, len(file.Final), found[i])
		}
	}
	return nil
}
