// Package datastore is the client side of the block store.
package datastore

import (
	"context"
	"errors"

	"globalfs/internal/block"
	"globalfs/internal/config"
	"globalfs/internal/pki"
	"globalfs/partition"
)

type Epoch uint64
type Usage struct{ TotalBytes, FreeBytes uint64 }
type Client struct{}

var (
	ErrMissing     = errors.New("no such block")
	ErrNoSpace     = errors.New("no space for blocks")
	ErrUnavailable = errors.New("block store unavailable")
)

func NewClient(*config.Cluster, partition.ID, *pki.Credentials) *Client { return &Client{} }
func (c *Client) Put(context.Context, partition.ID, Epoch, []block.Block) error {
	return ErrUnavailable
}
func (c *Client) Get(context.Context, partition.ID, []block.Name) ([]block.Block, error) {
	return nil, ErrUnavailable
}
func (c *Client) Usage(context.Context, partition.ID) (Usage, error) { return Usage{}, ErrUnavailable }
func (c *Client) Traffic() (toServers, fromServers uint64)           { return 0, 0 }
func (c *Client) Close()                                             {}
