package history

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/anishathalye/porcupine"

	"globalfs/client"
)

// CheckVisibility checks guarantee 2: outside outages, a read shows every append that had returned before
// it began, except those of causal clients.
func (h *History) CheckVisibility() error {
	var appends, reads []Op
	for _, op := range h.effective() {
		if op.Kind == Append && !op.Failed && h.Clients[op.Client].Mode != client.Causal {
			appends = append(appends, op)
		} else if op.Kind == Read && h.InContact(op.Span) {
			reads = append(reads, op)
		}
	}
	slices.SortFunc(appends, func(a, b Op) int { return cmp.Compare(a.To, b.To) })
	slices.SortFunc(reads, func(a, b Op) int { return cmp.Compare(a.From, b.From) })
	latest := make([]Op, len(h.Files))
	for _, read := range reads {
		for ; len(appends) > 0 && appends[0].To < read.From; appends = appends[1:] {
			if returned := appends[0]; returned.Length > latest[returned.File].Length {
				latest[returned.File] = returned
			}
		}
		if read.Length < latest[read.File].Length {
			return fmt.Errorf("visibility: %v misses %v", read, latest[read.File])
		}
	}
	return nil
}

// appendOnly is a file whose state is its length. Each append knows its place.
var appendOnly = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, _ any) (bool, any) {
		length, op := state.(int), input.(Op)
		if op.Kind == Append {
			length++
		}
		return op.Length == length, length
	},
}

// CheckLinearizable checks the guarantee of strict clients, which knows no outage.
func (h *History) CheckLinearizable() error {
	files := make([][]porcupine.Operation, len(h.Files))
	for _, op := range h.effective() {
		operation := porcupine.Operation{ClientId: op.Client, Input: op, Call: int64(op.From), Return: int64(op.To)}
		if op.Failed {
			operation.Return = math.MaxInt64
		}
		if op.Kind != Sync {
			files[op.File] = append(files[op.File], operation)
		}
	}
	for file, operations := range files {
		if !porcupine.CheckOperations(appendOnly, operations) {
			return fmt.Errorf("linearizability: the %d operations on file %d have no order that agrees with their times", len(operations), file)
		}
	}
	return nil
}
