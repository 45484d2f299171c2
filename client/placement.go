package client

import (
	"context"

	"globalfs/internal/clientcore"
)

// Placement says where a file or directory lives.
type Placement struct {
	// Partition is "global" or a region's name.
	Partition string `json:"partition"`
	// Regions are those that hold its blocks. Under .RepSites its home is the first.
	Regions []string `json:"regions"`
	// Copies is how many copies of each block such a region keeps, at least.
	Copies int `json:"copies"`
	// Children is, for a directory, where its new children go: a partition, "creator" or "hash".
	Children string `json:"children,omitempty"`

	// These are the cues that it keeps. Site is a region, "local" or "random". A zero value is a cue that it lacks.
	Site         string `json:"site,omitempty"`
	KeepTogether bool   `json:"keep_together,omitempty"`
	RepLevel     int    `json:"rep_level,omitempty"`
	RepSites     int    `json:"rep_sites,omitempty"`
	// MovingTo is the region of its site, while it waits in another because that one could not take it.
	MovingTo string `json:"moving_to,omitempty"`
}

// Placement says where what a path leads to lives.
func (c *Client) Placement(ctx context.Context, path string) (placement Placement, err error) {
	err = c.on(ctx, "placement", path, func(ctx context.Context, attr clientcore.Attr) error {
		found, err := c.core.PlacementOf(ctx, attr)
		placement = Placement(found)
		return err
	})
	return placement, err
}

// Place puts a directory, and all in it, in a partition: "global" or a region's. Its parent must be global.
// The tree may be of any size, and stays in use. After a failure or the end of ctx, another call goes on from
// where this one got to. It fails with syscall.ENXIO for an unknown partition, and with syscall.EXDEV if a hard
// link leads out of the tree.
func (c *Client) Place(ctx context.Context, dir, partition string) error {
	return c.PlaceWithProgress(ctx, dir, partition, func(PlaceProgress) {})
}

// PlaceProgress says how far a call of PlaceWithProgress has got.
type PlaceProgress struct {
	// Inodes is how many of the tree's inodes have been found so far.
	Inodes int64 `json:"inodes"`
	// Bytes is how much of their data this call has copied.
	Bytes int64 `json:"bytes"`
}

// PlaceWithProgress is Place, and calls report after each step, never twice at once.
func (c *Client) PlaceWithProgress(ctx context.Context, dir, partition string, report func(PlaceProgress)) error {
	return c.on(ctx, "place", dir, func(ctx context.Context, attr clientcore.Attr) error {
		return c.core.PlaceIn(ctx, c.caller, attr.Ref(), partition, func(placed clientcore.Placed) { report(PlaceProgress(placed)) })
	})
}

// PlaceChildren sets where a global directory puts its new children: in the named partition, in their
// creator's region ("creator"), or in a region chosen by their name ("hash").
func (c *Client) PlaceChildren(ctx context.Context, dir, policy string) error {
	return c.on(ctx, "place", dir, func(ctx context.Context, attr clientcore.Attr) error {
		return c.core.PlaceChildren(ctx, c.caller, attr.Ref(), policy)
	})
}
