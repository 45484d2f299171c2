package index

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"globalfs/internal/wire"
	"globalfs/internal/wire/peerwire"
	"globalfs/partition"
)

func newIndex() (*Index, *time.Time) {
	x, now := New(func() partition.ID { return 1 }), new(time.Unix(1e9, 0))
	x.now = func() time.Time { return *now }
	return x, now
}

func mountAt(port int) *peerwire.Mount {
	return &peerwire.Mount{Address: fmt.Sprint("127.0.0.1:", port), Region: 1}
}

func tag(number int) []byte {
	return binary.BigEndian.AppendUint64(make([]byte, peerwire.TagSize-8), uint64(number))
}

func lookUp(t *testing.T, x *Index, certificate string, asker *peerwire.Mount, number int) []*peerwire.Source {
	t.Helper()
	reply, err := x.lookUp(certificate, &peerwire.LookUpRequest{Asker: asker, Tag: tag(number), Attempt: 1})
	if err != nil {
		t.Fatal(err)
	}
	return reply.Sources
}

// checkCounts compares the counts that bound the index with what it holds.
func checkCounts(t *testing.T, x *Index) {
	t.Helper()
	total, usage, holders := 0, map[string]int{}, map[*holder]bool{}
	for _, entries := range x.tags.Values() {
		if total += len(entries); len(entries) == 0 || len(entries) > maxEntriesOfATag {
			t.Fatalf("a tag has %d entries", len(entries))
		}
		for _, e := range entries {
			if usage[e.Certificate]++; !e.left {
				holders[e.holder] = true
			}
		}
	}
	if total != x.entries || total > x.limit || len(holders) != len(x.holders) || fmt.Sprint(usage) != fmt.Sprint(x.usage) {
		t.Fatalf("it holds %d entries of %d mounts, %v, and counts %d of %d, %v", total, len(holders), usage, x.entries, len(x.holders), x.usage)
	}
}

func TestAnnouncementsExpire(t *testing.T) {
	x, now := newIndex()
	silent := &peerwire.Mount{Region: 1}
	lookUp(t, x, "a", mountAt(1), 1)
	lookUp(t, x, "a", mountAt(1), 2)
	if *now = now.Add(Lifetime); len(lookUp(t, x, "a", silent, 1)) != 1 {
		t.Error("the entry went early")
	}
	if *now = now.Add(time.Second); len(lookUp(t, x, "a", silent, 1)) != 0 || x.entries != 0 {
		t.Errorf("%d entries stay", x.entries)
	}
}

func TestOneCertificateCannotFloodTheOthersOut(t *testing.T) {
	x, _ := newIndex()
	x.limit = 400
	lookUp(t, x, "honest", mountAt(1), 0)
	for i := range 2 * x.limit {
		lookUp(t, x, "flood", mountAt(i+2), 0)
		lookUp(t, x, "flood", mountAt(2), i+1)
	}
	if checkCounts(t, x); x.usage["honest"] != 1 {
		t.Error("the honest entry is gone")
	}
}

func TestFullCachesLeaveRoomForARush(t *testing.T) {
	x, _ := newIndex()
	x.limit = 400
	hold := func(mount *peerwire.Mount, number int) {
		if err := x.announce("fleet", &peerwire.AnnounceRequest{Mount: mount, Held: tag(number)}); err != nil {
			t.Fatal(err)
		}
	}
	for round := range 10 {
		for number := range x.limit + round*20 { // the renewals
			hold(mountAt(1), number)
		}
		for number := x.limit + round*20; number < x.limit+(round+1)*20; number++ {
			lookUp(t, x, "fleet", mountAt(1), number)
			hold(mountAt(1), number)
			if found := lookUp(t, x, "fleet", &peerwire.Mount{Region: 1}, number); len(found) != 1 {
				t.Fatalf("in round %d, the second reader finds %v", round, found)
			}
		}
	}
	checkCounts(t, x)
}

func TestTheIndexStaysBounded(t *testing.T) {
	x, now := newIndex()
	x.limit = 100
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		certificate, mount, number := fmt.Sprint(random.IntN(3)), mountAt(1+random.IntN(40)), random.IntN(1+random.IntN(60))
		if random.IntN(2) == 0 {
			lookUp(t, x, certificate, mount, number)
		} else if err := x.announce(certificate, &peerwire.AnnounceRequest{Mount: mount, Held: tag(number), Gone: tag(random.IntN(60)), Leaving: random.IntN(20) == 0}); err != nil {
			t.Fatal(err)
		}
		*now = now.Add(time.Duration(random.IntN(1500)) * time.Millisecond)
		checkCounts(t, x)
	}
}

func TestOnlyAHostsPortIsAnAddress(t *testing.T) {
	for _, address := range []string{"host:1", "0.0.0.0:1", "[::]:1", "127.0.0.1:0", "127.0.0.1:0001", "224.0.0.1:1", "169.254.0.1:1", "[::ffff:169.254.0.1]:1", "[fe80::1]:1", "[::1%a\r\n]:1"} {
		if _, err := CheckAddress(address); err == nil {
			t.Errorf("%q passes", address)
		}
	}
}

func FuzzRequests(f *testing.F) {
	for _, seed := range []wire.Message{
		&peerwire.LookUpRequest{Asker: mountAt(1), Tag: tag(1), Attempt: 1},
		&peerwire.AnnounceRequest{Mount: mountAt(1), Held: append(tag(1), tag(2)...), Gone: tag(3)},
		&peerwire.SurveyRequest{Tags: tag(1)},
	} {
		encoded, _ := wire.Marshal(seed)
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		x, _ := newIndex()
		lookUp(t, x, "a", mountAt(2), 1)
		if r := new(peerwire.LookUpRequest); wire.Unmarshal(data, r) == nil {
			_, _ = x.lookUp("b", r)
		}
		if r := new(peerwire.AnnounceRequest); wire.Unmarshal(data, r) == nil {
			_ = x.announce("b", r)
		}
		if r := new(peerwire.SurveyRequest); wire.Unmarshal(data, r) == nil {
			_, _ = x.survey(r)
		}
		if checkCounts(t, x); x.usage["a"] != 1 {
			t.Error("one certificate has removed another's entry")
		}
	})
}
