//go:build record

package release

import (
	"slices"
	"testing"
)

// unrecorded are the fields that no recording has set. The surface still pins their numbers and types.
var unrecorded = []string{
	// No client sets it.
	"metawire.Copy.offset",
	// These are stored only by a checkpoint that falls between two steps of one call, or of a large transfer.
	"metawire.Reply.grant", "metawire.Reply.inos", "metawire.Grant.recalled", "metawire.Transfer.stage",
	"metawire.Member.scanning", "metawire.Arrival.merging", "metawire.Arrival.after", "metawire.Arrival.offset",
	// These take a fault at just the right moment.
	"metawire.Register.replaces", "metawire.Recall.claim", "metawire.Abandon.digest",
	"journalwire.Update.in_doubt", "journalwire.Update.tried", "journalwire.Node.meant",
	// These take a client that uses up its inode numbers, and a region that is lost.
	"metawire.Op.reserve", "rosterwire.Change.discard",
}

// TestRecordInventory is run by record.sh. It refuses a recording that lacks a kind of thing.
func TestRecordInventory(t *testing.T) {
	result := recording(*into)
	found := takeInventory(t, result)
	for field, held := range found.held {
		if !held && !slices.Contains(unrecorded, field) {
			t.Errorf("the recording has no %s; have the recorder store one, or list it as unrecorded", field)
		}
	}
	result.write(t, inventoryFile, found.lines())
}
