package roster

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/peers"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire/rosterwire"
	"globalfs/partition"
)

// Revocations travel in the roster, as that reaches every process and every node stores it.

// Revocation is a certificate that nobody accepts any more.
type Revocation = rosterwire.Revocation

const (
	maxRevocations = 4096
	// A revocation is kept this long after its certificate has expired, for hosts whose clocks are behind.
	keptAfterExpiry = 30 * 24 * time.Hour
	spreadWait      = 5 * time.Second
)

// Enforce makes a process refuse the certificates that a roster revokes.
func Enforce(r *Roster, credentials *pki.Credentials) {
	for _, revoked := range r.Revoked {
		credentials.Distrust(pki.Serial(revoked.Serial))
	}
}

// IsRevoked reports whether a roster revokes a certificate.
func IsRevoked(r *Roster, serial pki.Serial) bool {
	return slices.ContainsFunc(r.Revoked, func(revoked *Revocation) bool { return pki.Serial(revoked.Serial) == serial })
}

// Revoke commits revocations, and returns the nodes that have not confirmed them. Those learn of them on contact.
func Revoke(ctx context.Context, file *config.Cluster, credentials *pki.Credentials, wanted []*Revocation) (unconfirmed []string, err error) {
	now, err := Newest(ctx, file, credentials)
	if err != nil {
		return nil, err
	}
	connections := peers.New(config.NewLive(View(file, now)), partition.Global, credentials)
	defer connections.Close()
	for {
		missing := slices.DeleteFunc(slices.Clone(wanted), func(r *Revocation) bool { return IsRevoked(now, pki.Serial(r.Serial)) })
		if len(missing) == 0 {
			return AwaitSpread(ctx, connections, View(file, now)), nil
		}
		next := Successor(now)
		next.Revoked = append(slices.DeleteFunc(slices.Clone(now.Revoked), func(r *Revocation) bool {
			return r.Expires != 0 && time.Since(time.Unix(r.Expires, 0)) > keptAfterExpiry
		}), missing...)
		if len(next.Revoked) > maxRevocations {
			return nil, fmt.Errorf("a cluster keeps at most %d revoked certificates that have not expired; issue shorter ones", maxRevocations)
		}
		reply, err := Propose(ctx, View(file, now), connections.To, &rosterwire.Change{Roster: next})
		if err != nil {
			return nil, err
		}
		now = Newer(now, reply.Roster)
	}
}

// AwaitSpread waits a while for every node to have the cluster's roster, and returns those that have not said so.
func AwaitSpread(ctx context.Context, connections *peers.Set, cluster *config.Cluster) (behind []string) {
	ctx, cancel := context.WithTimeout(ctx, spreadWait)
	defer cancel()
	nodes := cluster.Nodes()
	behind = make([]string, len(nodes))
	var asking sync.WaitGroup
	for i, node := range nodes {
		asking.Go(func() {
			reply, err := Watch.Call(ctx, connections.To(node), &rosterwire.WatchRequest{Version: int32(cluster.Version - 1)})
			if err != nil || reply.Roster == nil {
				behind[i] = node.Name
			}
		})
	}
	asking.Wait()
	return slices.DeleteFunc(behind, func(name string) bool { return name == "" })
}

// RevocationsOf finds the certificates of a name or a serial number among those issued in dir. It refuses the caller's own.
func RevocationsOf(dir, which string, own pki.Serial) (wanted []*Revocation, err error) {
	issued, err := pki.Issued(dir)
	if err != nil {
		return nil, err
	}
	serial, isSerial := pki.ParseSerial(which)
	for _, c := range issued {
		if c.Serial == serial || c.Name == which && time.Now().Before(c.Expires) {
			wanted = append(wanted, &Revocation{Serial: string(c.Serial), Name: c.Name, Expires: c.Expires.Unix()})
		}
	}
	if len(wanted) == 0 && isSerial {
		wanted = append(wanted, &Revocation{Serial: string(serial)})
	}
	for _, revoked := range wanted {
		if pki.Serial(revoked.Serial) == own {
			return nil, fmt.Errorf("that would revoke the certificate that this command uses; renew it first, and then revoke the serial number %s", own)
		}
	}
	if len(wanted) == 0 {
		return nil, fmt.Errorf("no unexpired certificate of %q was issued here; run this where the CA is, or give a serial number from \"globalfs cert list\"", which)
	}
	return wanted, nil
}
