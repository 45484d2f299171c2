package state

import (
	"slices"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// A cut is opened by a global entry, at which every replica copies its trees. So all partitions are cut
// at one global index, where they agree on every move. And the cut holds no effect without its cause:
// whoever has seen anything later has that index in its vector, so its updates are proposed after it.

// MaxCuts is how many cuts may be open. Each keeps old copies of whatever changes.
const MaxCuts = 8

const cutPageWeight = 1 << 20

// Cut is an open cut.
type Cut struct {
	metawire.Cut
	// Checkpoints don't have these, so a replica that started from a later one knows only that the cut is open.
	trees map[partition.ID]trees
}

// Cut returns nil unless the cut is open.
func (m *Machine) Cut(id metawire.CutID) *Cut {
	for _, cut := range m.cuts {
		if cut.ID == id {
			return cut
		}
	}
	return nil
}

// Cuts returns copies of the open cuts.
func (m *Machine) Cuts() (cuts []*metawire.Cut) {
	for _, cut := range m.cuts {
		cuts = append(cuts, new(cut.Cut))
	}
	return cuts
}

func (m *Machine) stepCut(step *metawire.StepCut) {
	switch cut := m.Cut(step.ID); {
	case cut != nil && step.Step == metawire.CutStep_CLOSE:
		m.cuts = slices.DeleteFunc(m.cuts, func(other *Cut) bool { return other == cut })
		for _, p := range []*Partition{m.Global, m.Local} {
			if cut.pins(p.id) {
				p.dropped++
			}
		}
	case cut != nil:
		cut.Renewed = m.Global.index
	case step.Step == metawire.CutStep_OPEN && len(m.cuts) < MaxCuts:
		m.cuts = append(m.cuts, &Cut{
			Cut:   metawire.Cut{ID: step.ID, Index: m.Global.index, Renewed: m.Global.index, Pinned: step.Pinned},
			trees: map[partition.ID]trees{m.Global.id: m.Global.clone(), m.Local.id: m.Local.clone()},
		})
	}
}

func (c *Cut) pins(id partition.ID) bool { return slices.Contains(c.Pinned, int16(id)) }

// Pinned returns the extents whose blocks the open cuts need. If they are not known, nothing may be swept.
func (p *Partition) Pinned() (extents []namespace.Extents, known bool) {
	for _, cut := range p.machine.cuts {
		if !cut.pins(p.id) {
			continue
		}
		if !cut.Readable() {
			return nil, false
		}
		t := cut.trees[p.id]
		extents = append(extents, t.extents)
		for _, a := range t.arrivals {
			if a.Stage == metawire.Stage_COMMITTED {
				extents = append(extents, a.extents)
			}
		}
	}
	return extents, true
}

// Readable reports whether this replica has the state at the cut.
func (c *Cut) Readable() bool { return c.trees != nil }

// Read returns a page of one of the replica's partitions, or nil if a cursor names no inode.
// It may run while the machine goes on.
func (c *Cut) Read(id partition.ID, cursors []*metawire.Cursor) *metawire.ReadCutReply {
	t, page, weight := c.trees[id], &metawire.ReadCutReply{}, 0
	for _, cursor := range cursors {
		if weight >= cutPageWeight {
			break
		}
		inode, contents := t.inode(cursor.Ino), t.contents(cursor.Ino)
		if inode == nil {
			return nil
		}
		record := &metawire.Record{Inode: inode}
		page.Records = append(page.Records, record)
		for entry := range contents.entries.After(cursor.Ino, cursor.Name) {
			if page.More = weight >= cutPageWeight; page.More {
				return page
			}
			record.Entries, weight = append(record.Entries, &entry), weight+entryWeight+len(entry.Name)
		}
		if c.pins(id) {
			for extent := range contents.extents.Overlapping(cursor.Ino, cursor.Offset, namespace.MaxFileSize) {
				if page.More = weight >= cutPageWeight; page.More {
					return page
				}
				record.Extents, weight = append(record.Extents, extent.Encode()), weight+extentWeight
			}
		}
		weight += namespace.Weight(inode)
	}
	return page
}
