package metareplica

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"

	"globalfs/internal/metareplica/namespace"
	"globalfs/internal/metarpc"
	"globalfs/internal/partition"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
)

var errAnothersClient = rpc.Errorf(rpc.CodeDenied, "that client is registered under another certificate")

// usersOf returns whom the sender of a call may act as.
func usersOf(ctx context.Context) *namespace.Users { return metarpc.UsersOf(rpc.Caller(ctx)) }

// servedTo is served for a call in a client's name.
func (r *Replica) servedTo(ctx context.Context, id int16, client metawire.ClientID) (partition.ID, error) {
	if err := r.checkClient(ctx, client); err != nil {
		return 0, err
	}
	return r.served(id)
}

// checkClient keeps a confined caller from speaking for another certificate's client. Locks show clients' ids.
func (r *Replica) checkClient(ctx context.Context, client metawire.ClientID) error {
	who := rpc.Caller(ctx)
	if !who.Confined() {
		return nil
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, c := range []*metawire.ClientState{r.machine.Global.Client(client), r.machine.Local.Client(client)} {
		if c != nil && c.Who.Holder != who.Name {
			return errAnothersClient
		}
	}
	return nil
}

// confine makes a batch's callers those whom its sender may act as.
func (r *Replica) confine(ctx context.Context, id partition.ID, batch *metawire.Batch) error {
	users := usersOf(ctx)
	if users == nil {
		return nil
	}
	r.mu.RLock()
	known := r.machine.Partition(id).Index() >= batch.Registration
	r.mu.RUnlock()
	if !known {
		return r.unavailable("is behind the client")
	}
	for _, command := range batch.Commands {
		command.Caller = namespace.Confine(users, command.Caller)
	}
	return r.checkClient(ctx, batch.Client)
}

// ownerKey returns the key with which a user's blocks are named. Whoever has it can test guesses of their bytes.
func (r *Replica) ownerKey(ctx context.Context, request *metawire.KeyRequest) (*metawire.KeyReply, error) {
	if !namespace.HasUser(usersOf(ctx), request.UID) {
		return nil, rpc.Errorf(rpc.CodeDenied, "this certificate may not act as the user %d", uint32(request.UID))
	}
	return &metawire.KeyReply{Key: r.keyOf(request.UID)}, nil
}

func (r *Replica) keyOf(uid int32) []byte {
	mac := hmac.New(sha256.New, r.config.Secret[:])
	mac.Write(binary.BigEndian.AppendUint32([]byte("owner key "), uint32(uid)))
	return mac.Sum(nil)
}
