package metareplica

import (
	"errors"
	"time"

	"globalfs/internal/cluster/format"
	"globalfs/internal/rpc"
	"globalfs/internal/wire"
	"globalfs/internal/wire/metawire"
	"globalfs/multicast"
)

// A payload is one byte, its format version, and a LogEntry. It has the version that its proposer knows the cluster to
// have, so every replica can read it. Only the upgrade itself has a later one, which stops a replica that can't follow.

// Format returns the format version that the replica has applied. It takes no lock.
func (r *Replica) Format() format.Version { return format.Of(r.format.Load()) }

// encodeEntry is the gate of the log: nothing passes that the cluster's format version does not allow.
func (r *Replica) encodeEntry(action *metawire.Action, now time.Time) ([]byte, error) {
	// The roster may be ahead of the log. Clients go by it, and must not have to wait for the WAN.
	version, size := max(r.Format(), min(r.config.Cluster.Now().Format, format.Newest)), 64
	switch {
	case action.Batch != nil:
		action.Batch.Format = min(format.Of(action.Batch.Format), version).Field()
		size += 96 * len(action.Batch.Commands)
	case action.ChangeMembers != nil:
		version = max(version, format.Of(action.ChangeMembers.Roster.Format))
	}
	if err := version.Check("the proposal"); err != nil {
		return nil, rpc.Errorf(rpc.CodeInvalid, "%v", err)
	}
	payload, err := wire.AppendAs(version, append(make([]byte, 0, size), byte(version)), &metawire.LogEntry{Action: action, Time: now.UnixNano()})
	if later, ok := errors.AsType[*wire.LaterFieldError](err); ok {
		// Its sender may just have heard of the upgrade first.
		return nil, r.unavailable("refuses it: " + version.Require(later.Since, "the field "+later.Field).Error())
	}
	if err != nil || len(payload) > multicast.MaxPayload {
		return nil, rpc.Errorf(rpc.CodeInvalid, "the proposal is malformed, or over the limit of %d bytes", multicast.MaxPayload)
	}
	return payload, nil
}

// DecodeEntry returns nil for the empty payload, which only advances the position.
func DecodeEntry(payload []byte) (*metawire.LogEntry, error) {
	if len(payload) == 0 {
		return nil, nil
	}
	if err := format.Version(payload[0]).Check("it"); err != nil {
		return nil, err
	}
	entry := &metawire.LogEntry{}
	return entry, wire.UnmarshalStored(payload[1:], entry)
}
