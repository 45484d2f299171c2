package namespace

import (
	"cmp"
	"fmt"
	"math"
	"syscall"

	"globalfs/datastore/block"
	"globalfs/internal/wire/metawire"
	"globalfs/partition"
)

// Cues are the pathname cues that an inode keeps.
type Cues = metawire.Cues

// ErrClass is the answer to an update that would give a file blocks of another class than its own.
const ErrClass = syscall.EXDEV

// RestorePrefix starts the name of a directory in the root in which a restore builds. Nothing below it is moved
// to its site, as the restore would lose track of it.
const RestorePrefix = ".restore-"

// Why cues can't be met.
var (
	ErrBadCues     = fmt.Errorf("the cues are out of range: %w", syscall.EINVAL)
	ErrOtherSite   = fmt.Errorf("all below a local directory is in that directory's region, so .Site can't name another: %w", syscall.EINVAL)
	ErrNeedsGlobal = fmt.Errorf(".RepSites above 1 needs global metadata, which nothing below a local directory has: %w", syscall.EINVAL)
	ErrTogether    = fmt.Errorf("the directory has .KeepTogether, so nothing in it can go to another partition: %w", syscall.EINVAL)
)

var noCues Cues

// CuesOf returns an inode's cues, for reading only.
func CuesOf(inode *Inode) *Cues { return cmp.Or(ExtraOf(inode).Cues, &noCues) }

// ClassOf returns the class of a file's blocks. It never changes.
func ClassOf(inode *Inode) block.Class { return ClassFor(ExtraOf(inode).Cues) }

// ClassFor returns the class that some cues, or nil, ask for.
func ClassFor(cues *Cues) (class block.Class) {
	if cues != nil {
		if class = (block.Class{Copies: uint8(cues.Copies), Sites: uint8(cues.Sites), Group: uint8(cues.Group)}); cues.Sites > 0 {
			class.Home = uint8(cues.Home)
		}
	}
	return class
}

// InClass reports whether extents may be written to a file.
func InClass(file *Inode, extents []Extent) bool {
	class := ClassOf(file)
	for i := range extents {
		if extents[i].Block.Class().Lasting() != class {
			return false
		}
	}
	return true
}

// ValidCues reports whether each of the cues is in its range.
func ValidCues(cues *Cues) bool {
	inRange := func(n int16) bool { return n >= 0 && n <= math.MaxUint8 }
	return inRange(cues.Copies) && inRange(cues.Sites) && inRange(cues.Group) && partition.ID(cues.Home).Valid() &&
		(cues.Site == nil || SiteOf(cues).Valid() && SiteOf(cues).Rule != partition.InGlobal)
}

func cuesWeight(cues *Cues) int {
	if cues == nil {
		return 0
	}
	return 32 + 4*len(SiteOf(cues).Partitions)
}

// SiteOf returns the rule of a .Site cue. Without one it places globally.
func SiteOf(cues *Cues) partition.Policy { return decodePolicy(cues.Site) }

// MustBeGlobal reports whether an inode has to survive the loss of any region.
func MustBeGlobal(inode *Inode) bool { return CuesOf(inode).Sites > 1 }

// IsDisplaced reports whether an inode is a boundary that has still to be moved to its site.
func IsDisplaced(inode *Inode) bool {
	extra := inode.Extra
	return extra != nil && extra.Cues != nil && extra.Cues.Displaced && extra.Boundary
}

// PlaceNew returns the partition of a new child of a directory, and its cues, which are nil if it has none.
func PlaceNew(dir *Inode, here partition.ID, op *metawire.Create) (in partition.ID, _ *Cues, _ error) {
	creator := partition.ID(op.Home)
	in = PolicyOf(dir).Place(here, op.Name, creator)
	asked, above := cmp.Or(op.Cues, &noCues), CuesOf(dir)
	switch {
	case op.Cues == nil && above == &noCues:
		return in, nil, nil
	case !ValidCues(asked), op.ExactCues && asked.Sites > 1 && in != partition.Global:
		return 0, nil, ErrBadCues
	case op.ExactCues:
		return in, op.Cues, nil
	}
	cues := &Cues{Site: asked.Site, Copies: cmp.Or(asked.Copies, above.Copies), Sites: cmp.Or(asked.Sites, above.Sites), Group: cmp.Or(above.Group, asked.Group)}
	site := func() partition.ID { return SiteOf(cues).Place(partition.Global, op.Name, creator) }
	var home partition.ID
	switch {
	case here != partition.Global:
		if home = here; above.Site != nil {
			home = partition.ID(above.Home) // where the directory is going, if it is displaced
		}
		if asked.Sites > 1 {
			return 0, nil, ErrNeedsGlobal
		} else if asked.Site != nil && SiteOf(asked).Rule != partition.ByHash && site() != here && site() != home {
			return 0, nil, ErrOtherSite
		}
		cues.Site = cmp.Or(above.Site, asked.Site)
	case cues.Sites > 1:
		cues.Site = cmp.Or(asked.Site, above.Site)
		home, in = cmp.Or(site(), in, creator), partition.Global
	case asked.Site == nil && asked.Sites == 0:
		home = cmp.Or(in, partition.ID(above.Home), creator)
	case above.Group != 0:
		return 0, nil, ErrTogether
	default:
		// Only the command's site places. The directory's may name a region that has left since.
		home = cmp.Or(site(), in, creator)
		if in, cues.Displaced = home, asked.Displaced && asked.Site != nil && home != creator; cues.Displaced {
			in = creator
		}
	}
	if cues.Site != nil || cues.Sites > 0 {
		cues.Home = int16(home)
	}
	return in, shared(cues, above), nil
}

// shared returns nil for no cues, and else saves the memory of those that equal another's.
func shared(cues, other *Cues) *Cues {
	switch {
	case cues.Equals(&noCues):
		return nil
	case cues.Equals(other):
		return other
	}
	return cues
}

// SettledCues returns cues, or nil, as they are once their inode has been put in a partition. That overrides a site.
func SettledCues(cues *Cues, in partition.ID) *Cues {
	if cues == nil || cues.Site == nil || cues.Sites > 1 {
		return cues
	}
	settled := *cues
	if settled.Displaced = false; partition.ID(cues.Home) != in {
		if settled.Site = nil; cues.Sites == 0 {
			settled.Home = 0
		}
	}
	return shared(&settled, cues)
}

// Absorbed returns a boundary as an ordinary inode of the partition that it is in.
func Absorbed(inode *Inode) *Inode {
	inode = clone(inode)
	inode.Grant = 0
	editExtra(inode, func(extra *metawire.Extra) {
		if extra.Boundary = false; CuesOf(inode).Displaced {
			extra.Cues = SettledCues(extra.Cues, partition.Global)
		}
	})
	return inode
}
