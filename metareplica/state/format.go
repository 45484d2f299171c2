package state

import "globalfs/internal/cluster/format"

// Format returns the version by whose rules the machine applies entries. It is part of the global partition's state.
func (m *Machine) Format() format.Version { return m.format }

// upgrade recalls every grant, as their holders run commands by the rules of the old version.
// A holder that knows the new one gets them back by asking.
func (m *Machine) upgrade(to format.Version) {
	if to > m.format {
		m.format = to
		m.Global.recallAll()
		m.Local.recallAll()
	}
}
