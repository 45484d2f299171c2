package cue

import (
	"errors"
	"strings"
	"syscall"
	"testing"
	"time"
)

func parse(path string) (set Set, err error) {
	for name := range strings.SplitSeq(path, "/") {
		if set, err = set.Add(name); err != nil {
			break
		}
	}
	return set, err
}

func TestGoodCues(t *testing.T) {
	for path, want := range map[string]Set{
		".Site=eu-west":                       {Site: "eu-west"},
		".SITE=Random/.keeptogether":          {Site: SiteRandom, KeepTogether: true},
		".RepLevel=3/.RepSites=2/.RepLevel=1": {RepLevel: 1, RepSites: 2},
		".EventualConsistency/.MaxTime=200":   {Eventual: true, MaxTime: 200 * time.Millisecond},
		".SyncLevel=1/.WholeFile/.hotSpot":    {SyncLevel: 1, WholeFile: true, Hotspot: true},
	} {
		if got, err := parse(path); got != want || err != nil {
			t.Errorf("%s: got %+v, %v; want %+v", path, got, err, want)
		}
	}
}

func TestBadValuesAreInvalidAndSayWhy(t *testing.T) {
	for name, reason := range map[string]string{
		".Site=": "region", ".Site=a\nb": "region", ".RepLevel=0": "copies", ".RepLevel=+1": "copies",
		".RepSites=256": "regions", ".SyncLevel=-1": "copies", ".MaxTime=1s": "milliseconds",
		".MaxTime=99999999999999999999": "milliseconds", ".WholeFile=1": "no value",
	} {
		_, err := Set{}.Add(name)
		if !Is(name) || !errors.Is(err, syscall.EINVAL) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%q: got %v, want EINVAL that speaks of %s", name, err, reason)
		}
	}
}

func TestOtherNamesAreOrdinary(t *testing.T) {
	for _, name := range []string{"", ".", "..", ".git", ".site", ".Sites=eu", "Site=eu", ".WholeFiles", ".\u212aeepTogether"} {
		if Is(name) {
			t.Errorf("%q counts as a cue", name)
		}
	}
}

func TestContextsCarryTheLastSet(t *testing.T) {
	ctx := With(t.Context(), Set{Hotspot: true})
	if !From(ctx).Hotspot || From(With(ctx, Set{})) != (Set{}) {
		t.Error("a context carries another set than it was given")
	}
	plain := t.Context()
	if n := testing.AllocsPerRun(10, func() { From(With(plain, Set{})) }); n != 0 {
		t.Errorf("a call without cues allocates %v times", n)
	}
}

func FuzzAdd(f *testing.F) {
	for _, name := range []string{".Site=EU", ".maxtime=007", ".Hotspot", ".RepLevel=", ".x=y"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		set, err := Set{}.Add(name)
		if err != nil {
			if !errors.Is(err, syscall.EINVAL) || strings.ContainsAny(err.Error(), "\n\x1b") {
				t.Fatalf("%q: the error %q is not an inert EINVAL", name, err)
			}
			return
		}
		if again, err := parse(set.String()); !Is(name) || set == (Set{}) || again != set || err != nil {
			t.Fatalf("%q gave %+v, spelled %q, which gave %+v, %v", name, set, set, again, err)
		}
	})
}
