package simulation

import (
	"bytes"
	"encoding/binary"
	"io"

	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica"
	"globalfs/metareplica/state"
	"globalfs/multicast/core"
	"globalfs/partition"
)

// States are compared at every so many entries, and at the end.
const compareEvery = 32

// observer sees every entry that any replica applies. It runs each region's log once more, on a state
// machine that never restarts, and holds every replica to that.
type observer struct {
	*world
	twins []*twin // by region, from 1
	ahead *twin   // the furthest in the global log

	globalLog    [][]byte
	globalStates map[core.Index][]byte
	lapsed       map[membership]bool // ever
}

type twin struct {
	*state.Machine
	log    []core.Delivery
	states map[core.Index][]byte
}

func newObserver(w *world) observer {
	o := observer{world: w, globalStates: map[core.Index][]byte{}, lapsed: map[membership]bool{}}
	for _, r := range w.regions {
		o.twins = append(o.twins, &twin{Machine: state.New(r.id), states: map[core.Index][]byte{}})
	}
	o.ahead = o.twins[0]
	return o
}

// latest returns the newest state of a partition.
func (o *observer) latest(id partition.ID) *state.Partition {
	if id == partition.Global {
		return o.ahead.Global
	}
	return o.twins[id-1].Local
}

func (o *observer) delivered(n *node, d core.Delivery) {
	t, index := o.twins[n.region-1], d.Position.Regional
	_, _ = o.trace.Write(binary.BigEndian.AppendUint64(nil, uint64(o.Now())))
	_, _ = o.trace.Write(d.Payload)
	if int(index) > len(t.log) {
		o.extend(t, d)
	}
	if first := t.log[index-1]; first.Ring != d.Ring || first.Position != d.Position || !bytes.Equal(first.Payload, d.Payload) {
		o.fail(agreement, "%s got another entry %d than its region had before", n.self.Name, index)
	} else if index%compareEvery == 0 {
		o.compare(n, t.states[index])
	}
}

func (o *observer) compare(n *node, want []byte) {
	if o.reach(stateCompared); !bytes.Equal(encode(n.replica.StateMachine().Snapshot()), want) {
		o.fail(agreement, "%s has another state at %v than its log leads to", n.self.Name, n.host.at)
	}
}

// extend takes an entry that no replica of the region has applied before.
func (o *observer) extend(t *twin, d core.Delivery) {
	t.log = append(t.log, d)
	p, isNews, global := t.Local, true, d.Position.Global
	if d.Ring == core.Global {
		if p, isNews = t.Global, int(global) > len(o.globalLog); isNews {
			o.globalLog, o.ahead = append(o.globalLog, d.Payload), t
		}
		if int(global) > len(o.globalLog) || int64(global) != p.Index()+1 || !bytes.Equal(o.globalLog[global-1], d.Payload) {
			o.fail(agreement, "region %d got another global entry %d than the others, or got it out of turn", t.Local.ID(), global)
		}
	}
	t.Advance(int64(d.Position.Regional), int64(global))
	if entry := must(metareplica.DecodeEntry(d.Payload)); entry != nil {
		o.apply(t, p, entry, isNews)
	}
	if d.Position.Regional%compareEvery == 0 {
		t.states[d.Position.Regional] = encode(t.Checkpoint())
	}
	if d.Ring == core.Global && global%compareEvery == 0 {
		o.compareGlobal(t)
	}
}

func (o *observer) compareGlobal(t *twin) {
	index, pages := core.Index(t.Global.Index()), globalPages(encode(t.Checkpoint()))
	if o.globalStates[index] == nil {
		o.globalStates[index] = pages
	} else if !bytes.Equal(o.globalStates[index], pages) {
		o.fail(agreement, "the global partition at entry %d differs in region %d", index, t.Local.ID())
	}
}

func encode(state io.WriterTo) []byte {
	var encoded bytes.Buffer
	must(state.WriteTo(&encoded))
	return encoded.Bytes()
}

// globalPages returns a checkpoint up to the first page of its local partition.
func globalPages(checkpoint []byte) []byte {
	const lengthSize = 4
	for at := lengthSize; ; {
		var page metawire.Page
		end := at + lengthSize + int(binary.BigEndian.Uint32(checkpoint[at:]))
		check(wire.Unmarshal(checkpoint[at+lengthSize:end], &page))
		if page.Tables != nil && partition.ID(page.Tables.Partition) != partition.Global {
			return checkpoint[:at]
		}
		at = end
	}
}
