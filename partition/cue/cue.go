// Package cue parses pathname cues: path components such as .Site=eu or
// .MaxTime=200, which change how the rest of a path is treated. Mounts and the
// Go API parse them, and hand them to the client's core in a call's context.
package cue

import (
	"context"
	"time"
)

// Values of Set.Site that name no region.
const (
	SiteRandom = "random" // spread new entries over the regions
	SiteLocal  = "local"  // the creator's region
)

// Set is the cues that apply to one access. The zero value of a field means
// that its cue was not given.
type Set struct {
	// These are stored with what is created.
	Site         string // in lower case: a region, SiteRandom or SiteLocal
	KeepTogether bool
	RepLevel     int
	RepSites     int

	// These hold for the access only.
	SyncLevel int
	MaxTime   time.Duration
	Eventual  bool
	WholeFile bool
	Hotspot   bool

	// HalfEventual is no cue. It marks a call with two paths, of which just one has Eventual.
	HalfEventual bool
}

type contextKey struct{}

// With returns a context that carries the set in place of any that ctx carries.
func With(ctx context.Context, set Set) context.Context {
	if set == From(ctx) {
		return ctx
	}
	carried := set // so that set itself stays off the heap
	return context.WithValue(ctx, contextKey{}, &carried)
}

// From returns the cues of a call. It allocates nothing.
func From(ctx context.Context) Set {
	if set, ok := ctx.Value(contextKey{}).(*Set); ok {
		return *set
	}
	return Set{}
}

// OfAccess returns the set without the cues that are stored. Those mean nothing to a file that exists.
func (s Set) OfAccess() Set {
	s.Site, s.KeepTogether, s.RepLevel, s.RepSites = "", false, 0, 0
	return s
}

// Limit returns after how long a call must fail with ETIMEDOUT, or 0. Under Eventual it is answered in time instead.
func (s Set) Limit() time.Duration {
	if s.Eventual {
		return 0
	}
	return s.MaxTime
}

// Between returns the cues of a call with two paths. They are the destination's, but either path
// can limit the time, and one without Eventual keeps its guarantees.
func Between(from, to Set) Set {
	to.Eventual, to.HalfEventual = to.Eventual && from.Eventual, to.Eventual != from.Eventual
	if from.MaxTime != 0 && (to.MaxTime == 0 || from.MaxTime < to.MaxTime) {
		to.MaxTime = from.MaxTime
	}
	return to
}
