package metareplica

import (
	"cmp"
	"context"
	"slices"
	"time"

	"globalfs/internal/wire/metawire"
	"globalfs/internal/wire/nodewire"
	"globalfs/metareplica/namespace"
	"globalfs/metareplica/state"
)

// The bounds of a census of one partition. What is past them is only counted.
const (
	censusClients  = 2048
	censusHoldings = 100 // delegations, and as many locks
	censusPath     = 4096
	// Paths are searched for. Those that are not found in this time are left out.
	censusTime = time.Second
)

// Census says who uses a partition and what each holds, as far as this replica knows. It holds up no update.
func (s *Server) Census(ctx context.Context, request *nodewire.CensusRequest) (*nodewire.Census, error) {
	r := s.replica
	id, err := r.served(request.Partition)
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	still := r.machine.Partition(id).Still()
	r.mu.Unlock()
	r.mu.RLock()
	census := r.count(r.machine.Partition(id))
	r.mu.RUnlock()

	ctx, cancel := context.WithTimeout(ctx, censusTime)
	defer cancel()
	describeHoldings(census, still, func() bool { return ctx.Err() != nil })
	return census, nil
}

// count needs r.mu.
func (r *Replica) count(p *state.Partition) *nodewire.Census {
	census, listed := &nodewire.Census{}, map[metawire.ClientID]*nodewire.Client{}
	clients := slices.SortedFunc(p.Clients(), func(a, b *metawire.ClientState) int { return cmp.Compare(a.Registration, b.Registration) })
	for _, c := range clients[max(0, len(clients)-censusClients):] {
		client := &nodewire.Client{
			ID: int64(c.Who.Client), Holder: c.Who.Holder, Description: c.Who.Description,
			Live: c.Live, SilentMillis: r.contacts.silence(contactKey{p.ID(), c.Who.Client}).Milliseconds(),
		}
		census.Clients, listed[c.Who.Client] = append(census.Clients, client), client
		for _, number := range p.Locked(c.Who.Client) {
			for _, lock := range namespace.ExtraOf(p.Inode(number)).Locks {
				if lock.Client != c.Who.Client {
					continue
				}
				if client.Locks++; len(census.Locks) < censusHoldings {
					census.Locks = append(census.Locks, &nodewire.Lock{
						Client: client.ID, Ino: int64(number), Pid: lock.Pid, Exclusive: lock.Kind == metawire.LockKind_EXCLUSIVE,
						WholeFile: lock.WholeFile, First: lock.First, Last: lock.Last,
					})
				}
			}
		}
	}
	// Somebody waits for those that are recalled, so they come first.
	grants := p.Grants()
	for _, recalled := range []bool{true, false} {
		for _, grant := range grants {
			if client := listed[grant.Holder]; client != nil && grant.Recalled == recalled {
				if client.Delegations++; len(census.Delegations) < censusHoldings {
					census.Delegations = append(census.Delegations, &nodewire.Delegation{Client: client.ID, Grant: int64(grant.ID), Recalled: recalled})
				}
			}
		}
	}
	return census
}

func (c *contacts) silence(key contactKey) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	if k := c.known[key]; k != nil {
		return c.since(k.heardAt)
	}
	return 0
}

func describeHoldings(census *nodewire.Census, still *state.Partition, late func() bool) {
	paths := map[namespace.Ino]string{}
	pathOf := func(number namespace.Ino) string {
		if _, known := paths[number]; !known && number != 0 && !late() {
			if paths[number] = still.Path(number); len(paths[number]) > censusPath {
				paths[number] = "..." + paths[number][len(paths[number])-censusPath:]
			}
		}
		return paths[number]
	}
	for _, lock := range census.Locks {
		lock.Path = pathOf(namespace.Ino(lock.Ino))
	}
	var grants []metawire.GrantID
	for _, delegation := range census.Delegations {
		grants = append(grants, metawire.GrantID(delegation.Grant))
	}
	coverages, whole := still.Coverages(grants, late)
	for _, delegation := range census.Delegations {
		if covered := coverages[metawire.GrantID(delegation.Grant)]; whole {
			delegation.Inodes, delegation.Path = covered.Inodes, pathOf(covered.Top)
		}
	}
}
