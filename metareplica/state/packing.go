package state

import (
	"iter"

	"globalfs/internal/wire/metawire"
	"globalfs/metareplica/namespace"
)

// packing makes one parcel. All that it looks at counts as weight, whether or not it is sent.
type packing struct {
	*departure
	p      *Partition
	out    *metawire.Parcel
	weight int
	bytes  int64
}

func (p *Partition) pack(d *departure) *metawire.Parcel {
	k := &packing{departure: d, p: p, out: &metawire.Parcel{Top: d.Top, Begun: d.Begun, Previous: d.Digest}}
	for !k.isFull() && !d.isPacked() {
		if number, found := k.nextChanged(); found {
			k.packMember(number)
			continue
		}
		// Strays come last, so that what was only renamed is not sent again.
		number, _ := d.strays.Min()
		k.dropStray(number)
	}
	return k.out
}

func (k *packing) isFull() bool {
	return k.weight >= k.p.machine.limits.parcelWeight || k.bytes >= k.p.machine.limits.parcelBytes
}

func (k *packing) nextChanged() (ino, bool) {
	number, found := k.changed.Min()
	k.changed.AscendGreaterOrEqual(k.next, func(later ino) bool {
		number = later
		return false
	})
	return number, found
}

func (k *packing) newPatch(number ino) *metawire.Patch {
	patch := &metawire.Patch{Ino: number}
	k.out.Patches, k.weight = append(k.out.Patches, patch), k.weight+entryWeight
	return patch
}

// packMember sends the inode last, so that even the heaviest one leaves room for some of its contents.
func (k *packing) packMember(number ino) {
	patch, inode := k.newPatch(number), k.p.Inode(number)
	k.next = number + 1
	member, _ := k.member(number)
	if inode != nil {
		k.size, member.Allocated = k.size+inode.Allocated-member.Allocated, inode.Allocated
		k.members.ReplaceOrInsert(member)
	}
	if !k.packSpans(patch) || !k.packChangedNames(patch) || !k.scan(patch) {
		return
	}
	if k.changed.Delete(number); inode == nil {
		return // its name has gone too, which packing will come to
	}
	patch.Inode, k.weight = inode, k.weight+namespace.Weight(inode)
	if grant := k.p.Holder(inode); grant != nil {
		k.noteGrant(grant.ID)
	}
	if home, away := namespace.Away(inode); away && home != k.to || !away && !namespace.IsDir(inode) && inode.Nlink != member.Names {
		k.obstacles.ReplaceOrInsert(number)
	} else {
		k.obstacles.Delete(number)
	}
}

func first[T any](items iter.Seq[T]) (none T, found bool) {
	for item := range items {
		return item, true
	}
	return none, false
}

// packSpans reports whether it has finished, as do the two after it. It sends whole extents, so that
// the copy has the very same ones.
func (k *packing) packSpans(patch *metawire.Patch) bool {
	for {
		changed, found := first(k.changedSpans.Overlapping(patch.Ino, 0, namespace.MaxFileSize))
		if !found || k.isFull() {
			return !found
		}
		span, reached := &metawire.Span{Start: changed.Offset, Limit: changed.End()}, int64(-1)
		for extent := range k.p.contents(patch.Ino).extents.Overlapping(patch.Ino, changed.Offset, changed.End()) {
			if k.isFull() {
				span.Limit = reached
				break
			}
			reached = extent.End()
			span.Start, span.Limit = min(span.Start, extent.Offset), max(span.Limit, reached)
			patch.Extents, k.weight, k.bytes = append(patch.Extents, extent.Encode()), k.weight+extentWeight, k.bytes+extent.Length
		}
		patch.Spans, k.weight = append(patch.Spans, span), k.weight+entryWeight
		k.forgetSpans(patch.Ino, span.Start, span.Limit)
	}
}

func (k *packing) forgetSpans(file ino, start, end int64) {
	k.changedSpans.Apply(namespace.ExtentEdit{Ino: file, Start: start, End: end})
}

func (k *packing) packChangedNames(patch *metawire.Patch) bool {
	for {
		changed, found := first(k.changedNames.After(patch.Ino, ""))
		if !found || k.isFull() {
			return !found
		}
		k.packName(patch, changed.Name)
	}
}

// scan goes through the names that the directory has, or that were sent of it.
func (k *packing) scan(patch *metawire.Patch) bool {
	member, _ := k.member(patch.Ino)
	scanning, after := member.Scanning, member.After
	for scanning {
		actual, has := first(k.p.EntriesAfter(patch.Ino, after))
		sent, had := first(k.sent.After(patch.Ino, after))
		if scanning = has || had; !scanning || k.isFull() {
			break
		}
		if after = actual.Name; !has || had && sent.Name < after {
			after = sent.Name
		}
		k.packName(patch, after)
	}
	member.Scanning, member.After = scanning, after
	k.members.ReplaceOrInsert(member)
	return !scanning
}

func (k *packing) packName(patch *metawire.Patch, name string) {
	actual, _ := k.p.Entry(patch.Ino, name)
	actual.Name = name
	k.send(patch, actual)
}

// send brings a name of the copy up to date.
func (k *packing) send(patch *metawire.Patch, entry namespace.Entry) {
	k.weight += entryWeight + len(entry.Name)
	k.changedNames.Delete(patch.Ino, entry.Name)
	old, _ := k.sent.Get(patch.Ino, entry.Name)
	if old.Ino == entry.Ino {
		return
	}
	patch.Entries = append(patch.Entries, &entry)
	if k.sent.Delete(patch.Ino, entry.Name) {
		k.dropName(old.Ino)
	}
	if entry.Ino != 0 {
		k.sent.Set(patch.Ino, entry)
		k.addName(entry.Ino)
	}
}

// dropStray takes an inode out of the copy, a directory's entries first.
func (k *packing) dropStray(number ino) {
	patch := k.newPatch(number)
	member, _ := k.member(number)
	member.Scanning, member.After = true, "" // it may come back before it is gone
	k.members.ReplaceOrInsert(member)
	for _, names := range []namespace.Entries{k.sent, k.changedNames} {
		for entry, found := first(names.After(number, "")); found; entry, found = first(names.After(number, "")) {
			if k.isFull() {
				return
			}
			k.send(patch, namespace.Entry{Name: entry.Name})
		}
	}
	k.forgetSpans(number, 0, namespace.MaxFileSize)
	k.members.Delete(member)
	k.strays.Delete(number)
	k.obstacles.Delete(number)
	k.out.Dropped, k.size = append(k.out.Dropped, number), k.size-member.Allocated
}

// extentsOf lists a parcel's extents as if each were a file's only one, as those of two patches may overlap.
func extentsOf(parcel *metawire.Parcel) namespace.Extents {
	set := namespace.NewExtents()
	for _, patch := range parcel.Patches {
		addEach(set, patch.Extents)
	}
	return set
}

func addEach(set namespace.Extents, extents []*metawire.Extent) {
	for _, encoded := range extents {
		extent, _ := namespace.DecodeExtent(encoded)
		set.Add(ino(set.Len()), extent)
	}
}
