package status

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"globalfs/internal/base/inert"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/internal/cluster/whoami"
	"globalfs/internal/rpc"
	"globalfs/internal/wire/nodewire"
	"globalfs/partition"
)

// A client gives a sign of life every second.
const silentAfter = 5 * time.Second

// Census is the call that metadata replicas answer. It is an admin's, as it shows every user's paths.
var Census = rpc.Method[nodewire.CensusRequest, nodewire.Census]{ID: rpc.MethodID(nodewire.Method_CENSUS), Role: pki.RoleAdmin}

// The states of a Mount, from the best to the worst.
const (
	live   = "live"
	silent = "silent"
	lapsed = "lapsed"
)

// Mount is a mount, or a program that uses the Go API. Only its Certificate is more than its own word.
// Here and in paths, a name that is not plain text is a quoted Go string.
type Mount struct {
	ID          string `json:"id"`
	Certificate string `json:"certificate"`
	Region      string `json:"region"`
	Host        string `json:"host"`
	Pid         int    `json:"pid"`
	Mountpoint  string `json:"mountpoint"`
	Program     string `json:"program"`
	// State is live, silent, or lapsed once it has lost its locks: the worst that any partition says.
	State       string `json:"state"`
	Live        bool   `json:"live"`
	Delegations int64  `json:"delegations"` // all of them, also those that the report does not list
	Locks       int64  `json:"locks"`
}

// Delegation is a tree, or a part of one, that a mount holds.
type Delegation struct {
	Mount     string `json:"mount"` // its ID
	Partition string `json:"partition"`
	Path      string `json:"path"` // empty if it is not known
	Inodes    int64  `json:"inodes"`
	Recalled  bool   `json:"recalled"` // another client has asked for it
}

// Lock is a lock on a file.
type Lock struct {
	Mount     string `json:"mount"`
	Partition string `json:"partition"`
	Path      string `json:"path"` // empty if the file has no name, or that is not known
	Inode     int64  `json:"inode"`
	Pid       int    `json:"pid"`
	Kind      string `json:"kind"` // flock or fcntl
	Exclusive bool   `json:"exclusive"`
	First     int64  `json:"first_byte"`
	Last      int64  `json:"last_byte"`
}

// takeCensus returns what one replica of each partition says, or nil for one of which none answers.
func takeCensus(ctx context.Context, cluster *config.Cluster, answers []*answer) map[partition.ID]*nodewire.Census {
	ctx, cancel := context.WithTimeout(ctx, 2*answerTimeout)
	defer cancel()
	censuses, goal := map[partition.ID]*nodewire.Census{}, frontOf(answers)
	var mu sync.Mutex
	var calls sync.WaitGroup
	for _, id := range partitionsOf(cluster) {
		replicas := slices.DeleteFunc(slices.Clone(answers), func(a *answer) bool {
			return a.replica() == nil || id != partition.Global && a.node.Region != id
		})
		// One that is cut off, or behind, would take others for silent.
		slices.SortStableFunc(replicas, func(a, b *answer) int {
			return cmp.Or(cmp.Compare(min(b.replica().GlobalRing.Leader, 1), min(a.replica().GlobalRing.Leader, 1)), cmp.Compare(goal.lagOf(a), goal.lagOf(b)))
		})
		calls.Go(func() {
			for _, a := range replicas {
				if census, err := Census.Call(ctx, a.peer, &nodewire.CensusRequest{Partition: int16(id)}); err == nil {
					mu.Lock()
					defer mu.Unlock()
					censuses[id] = census
					return
				}
			}
		})
	}
	calls.Wait()
	return censuses
}

func partitionsOf(cluster *config.Cluster) []partition.ID {
	ids := []partition.ID{partition.Global}
	for _, region := range cluster.Active().Regions {
		ids = append(ids, region.ID)
	}
	return ids
}

func mountID(client int64) string { return fmt.Sprintf("%016x", client) }

func (r *Report) addUsers(cluster *config.Cluster, censuses map[partition.ID]*nodewire.Census) {
	r.Mounts, r.Delegations, r.Locks = []Mount{}, []Delegation{}, []Lock{}
	var unknown []string
	places := map[int64]int{}
	for _, id := range partitionsOf(cluster) {
		census, name := censuses[id], cluster.PartitionName(id)
		if census == nil {
			unknown = append(unknown, name)
			continue
		}
		for _, client := range census.Clients {
			if _, known := places[client.ID]; !known {
				places[client.ID], r.Mounts = len(r.Mounts), append(r.Mounts, newMount(client))
			}
			r.Mounts[places[client.ID]].add(client)
		}
		for _, d := range census.Delegations {
			r.Delegations = append(r.Delegations, Delegation{mountID(d.Client), name, inert.Name(d.Path), d.Inodes, d.Recalled})
		}
		for _, l := range census.Locks {
			kind := map[bool]string{true: "flock", false: "fcntl"}[l.WholeFile]
			r.Locks = append(r.Locks, Lock{mountID(l.Client), name, inert.Name(l.Path), l.Ino, int(l.Pid), kind, l.Exclusive, l.First, l.Last})
		}
	}
	if len(unknown) > 0 {
		r.warn("mounts, delegations and locks may be missing here, as no replica answers for %s", strings.Join(unknown, ", "))
	}
	slices.SortStableFunc(r.Mounts, func(a, b Mount) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), cmp.Compare(a.Region, b.Region), cmp.Compare(a.title(), b.title()))
	})
	for _, m := range r.Mounts {
		switch {
		case m.State == lapsed && m.Delegations > 0:
			r.warn("%s has lapsed with %d delegations, and the first update of one loses what it has not sent; if it still runs, bring it back in contact", m.title(), m.Delegations)
		case m.State == silent && m.Delegations+m.Locks > 0:
			r.warn("%s is silent, and others wait for its delegations and locks until it lapses after 30 s; check its process and its network", m.title())
		}
	}
}

func newMount(client *nodewire.Client) Mount {
	d := whoami.Parse(client.Description)
	return Mount{
		ID: mountID(client.ID), Certificate: inert.Name(client.Holder), Region: inert.Name(d.Region), Host: inert.Name(d.Host), Pid: d.Pid,
		Mountpoint: inert.Name(d.Mountpoint), Program: inert.Name(d.Program), State: live, Live: true,
	}
}

// add takes in what one partition says.
func (m *Mount) add(client *nodewire.Client) {
	m.Delegations, m.Locks = m.Delegations+client.Delegations, m.Locks+client.Locks
	if !client.Live {
		m.State = lapsed
	} else if client.SilentMillis > silentAfter.Milliseconds() && m.State == live {
		m.State = silent
	}
	m.Live = m.State == live
}

// rank puts first the mounts that hold others up, and last those that are long gone.
func (m Mount) rank() int {
	switch {
	case !m.Live && m.Delegations+m.Locks > 0:
		return 0
	case m.State == lapsed:
		return 2
	}
	return 1
}

func (m Mount) title() string {
	return cmp.Or(m.Host, "?") + ":" + cmp.Or(m.Mountpoint, m.Program, "?")
}
