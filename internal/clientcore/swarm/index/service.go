package index

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/cespare/xxhash/v2"

	"globalfs/internal/rpc"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

// MaxDatacenter is the length of the longest name of a datacenter.
const MaxDatacenter = 60

// Register makes a server answer for the index.
func (x *Index) Register(s *rpc.Server) {
	peerwire.LookUp.Handle(s, func(ctx context.Context, r *peerwire.LookUpRequest) (*peerwire.LookUpReply, error) {
		return x.lookUp(rpc.Caller(ctx).Name, r)
	})
	peerwire.Announce.Handle(s, func(ctx context.Context, r *peerwire.AnnounceRequest) (*peerwire.Empty, error) {
		return &peerwire.Empty{}, x.announce(rpc.Caller(ctx).Name, r)
	})
	peerwire.Survey.Handle(s, func(_ context.Context, r *peerwire.SurveyRequest) (*peerwire.SurveyReply, error) {
		return x.survey(r)
	})
}

// CheckAddress accepts what a mount may send others to: a port of one host, which is not a link-local one.
// It takes only the shortest spelling, as zeros before the port would let an entry be of any size.
func CheckAddress(address string) (netip.AddrPort, error) {
	parsed, err := netip.ParseAddrPort(address)
	if ip := parsed.Addr(); err != nil || parsed.String() != address || parsed.Port() == 0 || ip.Zone() != "" || !ip.IsGlobalUnicast() && !ip.IsLoopback() {
		return parsed, rpc.Errorf(rpc.CodeInvalid, "%.64q is not an address at which a mount can be reached", address)
	}
	return parsed, nil
}

// identify takes a mount's word for all but its certificate.
func identify(certificate string, told *peerwire.Mount) (mount peerwire.Mount, err error) {
	if told == nil || len(told.Datacenter) > MaxDatacenter {
		return mount, rpc.Errorf(rpc.CodeInvalid, "the request describes no mount")
	}
	mount = *told
	if mount.Certificate = certificate; mount.Address != "" {
		_, err = CheckAddress(mount.Address)
	}
	return mount, err
}

// lookUp shows each mount only those that came before it. So in a rush one finds nobody, and no waits form a circle.
func (x *Index) lookUp(certificate string, r *peerwire.LookUpRequest) (*peerwire.LookUpReply, error) {
	asker, err := identify(certificate, r.Asker)
	if err != nil {
		return nil, err
	} else if len(r.Tag) != peerwire.TagSize || r.Attempt == 0 {
		return nil, rpc.Errorf(rpc.CodeInvalid, "a look-up needs one tag and an attempt")
	}
	tag, from, here := peerwire.Tag(r.Tag), partition.ID(r.Partition), int16(x.region())
	x.mu.Lock()
	found := slices.Clone(x.live(tag, asker))
	x.record(tag, asker, from, r.Attempt)
	x.mu.Unlock()

	found = slices.DeleteFunc(found, func(e entry) bool {
		// A fetch from another partition might wait for the WAN, as would a mount elsewhere. A mount of another region
		// hears of its neighbours again, in case it has missed them at its own region's index.
		return e.attempt != 0 && e.partition != from || asker.Region == here && e.Region != here
	})
	own := hashOf(asker)
	rank := func(e entry) (rank int) {
		switch {
		case e.Region == asker.Region && e.Datacenter == asker.Datacenter:
		case e.Region == asker.Region:
			rank = 2
		case e.Region != here:
			rank = 4
		default:
			rank = 6
		}
		if e.attempt != 0 {
			rank++
		}
		return rank
	}
	slices.SortFunc(found, func(a, b entry) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(affinity(own, a.hash), affinity(own, b.hash)))
	})
	reply := &peerwire.LookUpReply{}
	for _, e := range found[:min(len(found), peerwire.MaxSources)] {
		reply.Sources = append(reply.Sources, &peerwire.Source{Mount: new(e.Mount), Attempt: e.attempt})
	}
	return reply, nil
}

func hashOf(mount peerwire.Mount) uint64 { return xxhash.Sum64String(mount.Address) }

// affinity gives each mount its own lasting order of the others: the load spreads, and each needs few connections.
func affinity(asker, holder uint64) uint64 {
	var both [16]byte
	binary.BigEndian.PutUint64(both[:], asker)
	binary.BigEndian.PutUint64(both[8:], holder)
	return xxhash.Sum64(both[:])
}

func (x *Index) announce(certificate string, r *peerwire.AnnounceRequest) error {
	mount, errMount := identify(certificate, r.Mount)
	held, errHeld := peerwire.SplitTags(r.Held)
	gone, errGone := peerwire.SplitTags(r.Gone)
	if err := errors.Join(errMount, errHeld, errGone); err != nil {
		return err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	for _, tag := range gone {
		x.live(tag, mount)
	}
	for _, tag := range held {
		x.record(tag, mount, 0, 0)
	}
	if r.Leaving {
		x.withdraw(mount)
	}
	return nil
}

func (x *Index) survey(r *peerwire.SurveyRequest) (*peerwire.SurveyReply, error) {
	tags, err := peerwire.SplitTags(r.Tags)
	if err != nil {
		return nil, err
	}
	exported, here := make([]byte, len(tags)), int16(x.region())
	x.mu.Lock()
	defer x.mu.Unlock()
	for i, tag := range tags {
		if slices.ContainsFunc(x.live(tag, peerwire.Mount{}), func(e entry) bool { return e.attempt == 0 && e.Region != here }) {
			exported[i] = 1
		}
	}
	return &peerwire.SurveyReply{Exported: exported}, nil
}
