package simulation

import (
	"bytes"
	"io"
	"time"

	"globalfs/multicast/checkpoint"
	"globalfs/multicast/disk"
	"globalfs/multicast/store"
)

// takeCheckpoint writes it a while later, when the state machine has gone on.
func (h *host) takeCheckpoint(term uint64) {
	at, state := h.at, h.replica.StateMachine().Snapshot()
	h.save = func() {
		h.store(checkpoint.Header{RegionalIndex: int64(at.Regional), GlobalIndex: int64(at.Global), Term: int64(term)}, state)
	}
	h.afterDisk(h.world.between(0, 300*time.Millisecond), func() {
		h.save()
		h.save = nil
		h.world.reach(checkpointTaken)
		h.rings.Checkpointed(at.Regional)
	})
}

func (h *host) store(header checkpoint.Header, state io.WriterTo) {
	writer := must(h.files.Checkpoints.Create(header))
	must(state.WriteTo(writer))
	check(writer.Commit())
	check(writer.Close())
}

func (h *host) restore() {
	if store.PositionOf(h.files.Checkpoints.Newest().Header).Regional > h.at.Regional {
		reader := must(h.files.Checkpoints.Open())
		h.at = store.PositionOf(reader.Header)
		check(h.replica.StateMachine().Restore(reader, h.at))
		h.world.note("%s restores the checkpoint of %v", h.self.Name, h.at)
	}
}

func (h *host) SendCheckpoint(to, term uint64) {
	w, receiver, arrived := h.world, h.world.nodes[to-1], false
	reader := must(h.files.Checkpoints.Open())
	header, state := reader.Header, must(io.ReadAll(reader))
	members, known := h.rings.MembersAfter(store.PositionOf(header).Regional)
	header.Received, header.Members = true, members.Encode()
	w.send(h.endpoint, receiver.endpoint, func() {
		if !known {
			return
		}
		w.reach(checkpointSent)
		receiver.host.store(header, bytes.NewReader(state))
		receiver.host.rings.CheckpointReceived(uint64(h.self.ID), term, store.PositionOf(header), uint64(header.Term), members)
		w.send(receiver.endpoint, h.endpoint, func() { arrived = true })
	})
	h.process.Go(func() { h.rings.CheckpointSent(to, w.Wait(w.Now()+time.Second, func() bool { return arrived })) })
}

// diskAfterPowerCut lets the writes that are under way get as far as one of their syncs, or to their end.
func (h *host) diskAfterPowerCut() (image *disk.Memory) {
	w := h.world
	cut := func() {
		if image == nil {
			image = h.disk.AfterPowerCut(w.random)
		}
	}
	h.disk.BeforeSync = func() error {
		if w.oneIn(2) {
			cut()
		}
		return nil
	}
	for ring, log := range h.files.Logs {
		if len(h.writes[ring]) > 0 {
			check(log.Write(h.writes[ring]...))
		}
	}
	if h.save != nil {
		h.save()
	}
	cut()
	return image
}
