// Package datastore stores and fetches immutable blocks, in one DHT for each region.
// A put that has returned survives the loss of a datacenter, and in the global partition of three or
// more regions the loss of a region. A get returns the right bytes or an error. No call waits for a
// silent node without a bound. This is the client side; the server is storagenode. Neither knows of files.
//
// It and the packages below it may change in any release. Programs use only package client.
package datastore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"globalfs/datastore/internal/fleet"
	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
	"globalfs/partition"
)

// Epoch is a round of garbage collection. A put stamps its blocks with one.
type Epoch uint64

var (
	// ErrMissing means that every node that could have a block said that it has not.
	ErrMissing = errors.New("no node has the block")
	// ErrNoSpace means that a put failed, and that a node that it needed is full.
	ErrNoSpace = errors.New("no space for blocks")
	// ErrRefused means that the nodes will never take a put as it is, or from this client.
	ErrRefused = errors.New("the put was refused")
	// ErrUnavailable means that too few nodes answered, or that their copies are damaged, or that they
	// and the client know different versions of the cluster.
	ErrUnavailable = errors.New("storage nodes are unavailable")
)

// Client reaches the storage nodes from one region. It is safe for concurrent use.
type Client struct {
	cluster  *config.Live
	fleet    *fleet.Fleet
	received atomic.Uint64
}

// NewClient returns a client that dials each node when it first needs it, and follows the cluster's changes.
func NewClient(cluster *config.Live, region partition.ID, credentials *pki.Credentials) *Client {
	return &Client{cluster: cluster, fleet: fleet.New(cluster.Now(), region, credentials)}
}

// Traffic returns the block bytes that this client has sent, counting every copy, and received.
func (c *Client) Traffic() (toServers, fromServers uint64) {
	return c.fleet.Sent.Load(), c.received.Load()
}

// Close gives background copies a moment to finish, and fails the calls in flight.
func (c *Client) Close() { c.fleet.Close() }

func (c *Client) view() *fleet.View { return c.fleet.Adopt(c.cluster.Now()) }

// withView runs a call under the newest members, and again if it finds nodes unavailable while those change.
func (c *Client) withView(p partition.ID, call func(*fleet.View) error) (err error) {
	for v := c.view(); ; {
		if len(v.Keepers(p)) == 0 {
			return fmt.Errorf("%w: partition %d has none", ErrUnavailable, p)
		}
		tried := v
		if err = call(v); !errors.Is(err, ErrUnavailable) {
			return err
		} else if v = c.view(); v == tried {
			return err
		}
	}
}

// failure puts the causes on one line. It wraps none of them: a node's timeout is not the caller's.
func failure(ctx context.Context, kind, causes error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return fmt.Errorf("%w: %s", kind, strings.ReplaceAll(causes.Error(), "\n", "; "))
}
