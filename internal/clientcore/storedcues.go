package clientcore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"

	"globalfs/internal/cluster/config"
	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
	"globalfs/partition"
	"globalfs/partition/cue"
)

// describeCues adds an inode's cues to its placement.
func (c *Client) describeCues(ctx context.Context, attr Attr, placement *Placement) error {
	cues := namespace.CuesOf(attr.Inode)
	placement.KeepTogether, placement.RepLevel, placement.RepSites = cues.Group != 0, int(cues.Copies), int(cues.Sites)
	home, member := c.cluster.Now().Region(partition.ID(cues.Home))
	if cues.Site == nil || !member {
		return nil
	}
	if attr.Partition != partition.Global && attr.Partition != home.ID {
		top, err := c.boundaryAbove(ctx, attr)
		if err != nil || !namespace.IsDisplaced(top.Inode) || namespace.CuesOf(top.Inode).Home != cues.Home {
			return unlessGone(err) // a rename has taken it out of what is moving, which overrides its site
		}
		placement.MovingTo = home.Name
	}
	switch namespace.SiteOf(cues).Rule {
	case partition.InRegion:
		placement.Site = home.Name
	case partition.AtCreator:
		placement.Site = cue.SiteLocal
	case partition.ByHash:
		placement.Site = cue.SiteRandom
	}
	return nil
}

// boundaryAbove returns the top of the local tree that an inode is in.
func (c *Client) boundaryAbove(ctx context.Context, attr Attr) (_ Attr, err error) {
	for range maxPathDepth {
		if namespace.ExtraOf(attr.Inode).Boundary || attr.Partition == partition.Global || attr.Parent == 0 {
			break
		}
		if attr, err = c.GetAttr(ctx, Ref{attr.Partition, attr.Parent}); err != nil {
			break
		}
	}
	return attr, err
}

func keepsCues(set cue.Set) bool {
	return set.Site != "" || set.KeepTogether || set.RepLevel > 0 || set.RepSites > 0
}

// createUnderCues runs an update that creates. The directory is only looked at if there are cues to check.
func (c *Client) createUnderCues(ctx context.Context, id partition.ID, u *update) (Attr, error) {
	op := u.op.Create
	// Every directory of a region allows the same, but for its own site. The partition can judge that.
	dir, err := Attr{Inode: &namespace.Inode{}, Partition: id}, error(nil)
	if set := cue.From(ctx); id == partition.Global || set.Site != "" || set.RepSites > 1 {
		if dir, err = c.GetAttr(ctx, Ref{id, op.Dir}); err != nil {
			return Attr{}, err
		}
	}
	if err := c.addCues(ctx, dir, op); errors.Is(err, syscall.EINVAL) {
		// Programs make directories that are there already.
		if _, _, absent := c.Lookup(ctx, Ref{id, op.Dir}, op.Name); absent == nil {
			return Attr{}, syscall.EEXIST
		}
		return Attr{}, err
	}
	return c.updateAnywhere(ctx, Ref{dir.Partition, op.Dir}, u)
}

// addCues puts the cues of a call in its command, or fails with an EINVAL that says why they can't be met.
func (c *Client) addCues(ctx context.Context, dir Attr, op *metawire.Create) (err error) {
	cluster := c.cluster.Now().Active()
	if op.Cues, err = encodeCues(cluster, cue.From(ctx)); err != nil {
		return err
	}
	if op.Cues.Site == nil && op.Cues.Sites == 1 && namespace.MustBeGlobal(dir.Inode) {
		op.Cues.Site = siteToInherit(cluster, namespace.CuesOf(dir.Inode))
	}
	in, cues, err := namespace.PlaceNew(dir.Inode, dir.Partition, op)
	if err != nil {
		return err
	}
	keepers, _ := c.blocks.store.Keepers(in, namespace.ClassFor(cues))
	for _, region := range cluster.Regions {
		nodes := slices.DeleteFunc(slices.Clone(region.Nodes), func(n config.Node) bool { return !n.Blocks || n.Stage == config.Leaving })
		if int(op.Cues.Copies) > len(nodes) && slices.Contains(keepers, region.ID) {
			return fmt.Errorf(".RepLevel=%d asks for more copies than the %d storage nodes of %s: %w", op.Cues.Copies, len(nodes), region.Name, syscall.EINVAL)
		}
	}
	if op.Cues.Site != nil && in != dir.Partition && in != c.region {
		op.Cues.Displaced = !c.parts[in].takesNew(ctx)
	}
	return nil
}

// siteToInherit returns nil for a site that names a region which the cluster no longer has.
func siteToInherit(cluster *config.Cluster, cues *namespace.Cues) *metawire.Policy {
	for _, id := range namespace.SiteOf(cues).Partitions {
		if _, active := cluster.Region(id); !active {
			return nil
		}
	}
	return cues.Site
}

func encodeCues(cluster *config.Cluster, set cue.Set) (*namespace.Cues, error) {
	if set.RepSites > len(cluster.Regions) {
		return nil, fmt.Errorf(".RepSites=%d asks for more than the cluster's %d regions: %w", set.RepSites, len(cluster.Regions), syscall.EINVAL)
	}
	cues := &namespace.Cues{Copies: int16(min(set.RepLevel, math.MaxInt16)), Sites: int16(set.RepSites)}
	if set.KeepTogether {
		cues.Group = 1 + rand.N[int16](math.MaxUint8)
	}
	var names []string
	named, all := &metawire.Policy{Rule: int8(partition.InRegion)}, &metawire.Policy{Rule: int8(partition.ByHash)}
	for _, region := range cluster.Regions {
		names, all.Partitions = append(names, region.Name), append(all.Partitions, int16(region.ID))
		if strings.EqualFold(region.Name, set.Site) {
			cues.Site, named.Partitions = named, []int16{int16(region.ID)}
		}
	}
	switch set.Site {
	case "":
	case cue.SiteLocal:
		cues.Site = cmp.Or(cues.Site, &metawire.Policy{Rule: int8(partition.AtCreator)})
	case cue.SiteRandom:
		cues.Site = cmp.Or(cues.Site, all)
	default:
		if cues.Site == nil {
			return nil, fmt.Errorf(".Site names no region of the cluster; use %s, local or random: %w", strings.Join(names, ", "), syscall.EINVAL)
		}
	}
	return cues, nil
}
