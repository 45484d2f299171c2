package metareplica

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/metarpc"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
)

// What a replica keeps for a confined certificate between calls.
const (
	maxConfinedClients = 1024
	maxConfinedOpen    = 1 << 16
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

// admitClient limits the live registrations of a confined certificate.
func (r *Replica) admitClient(ctx context.Context, id partition.ID, client metawire.ClientID) error {
	who := rpc.Caller(ctx)
	if err := r.checkClient(ctx, client); err != nil || !who.Confined() {
		return err
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	live := 0
	for c := range r.machine.Partition(id).Clients() {
		if c.Live && c.Who.Holder == who.Name && c.Who.Client != client {
			live++
		}
	}
	if live >= maxConfinedClients {
		return r.unavailable("has too many clients under this certificate")
	}
	return nil
}

// admitReport says whether a client's report is kept and passed on. A confined one must be registered, and a replica that
// does not know that yet can ignore it as if it were lost.
func (r *Replica) admitReport(ctx context.Context, client metawire.ClientID, open []namespace.Ino) (bool, error) {
	if !rpc.Caller(ctx).Confined() {
		return true, nil
	}
	if len(open) > maxConfinedOpen {
		return false, rpc.Errorf(rpc.CodeUnavailable, "a confined client may report %d open files; close some", maxConfinedOpen)
	}
	r.mu.RLock()
	registered := r.machine.Global.Client(client) != nil || r.machine.Local.Client(client) != nil
	r.mu.RUnlock()
	return registered, r.checkClient(ctx, client)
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
	return &metawire.KeyReply{Key: r.deriveKey(binary.BigEndian.AppendUint32([]byte("owner key "), uint32(request.UID)))}, nil
}

func (r *Replica) deriveKey(purpose []byte) []byte {
	mac := hmac.New(sha256.New, r.config.Secret[:])
	mac.Write(purpose)
	return mac.Sum(nil)
}
