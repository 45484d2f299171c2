package pki

import (
	"os"
	"strings"
	"testing"
	"time"
)

func TestParseIDs(t *testing.T) {
	for text, want := range map[string]IDs{"1000": "1000", "7, 3 - 5 ,6,": "3-7", "9,1-20,5": "1-20", "2,4": "2,4", "all": AllButRoot, "": ""} {
		if got, err := ParseIDs(text); got != want || err != nil {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
	for _, text := range []string{"0", "0-5", "alice", "5-3", "-1", "4294967295", "1-2-3"} {
		if got, err := ParseIDs(text); err == nil {
			t.Errorf("%q gave %q", text, got)
		}
	}
}

func TestIssuedCertificateCarriesItsUsers(t *testing.T) {
	dir := initDir(t, "a")
	for _, who := range []Identity{
		{Name: "alice", Role: RoleClient, Users: "1000,2000-2999", Groups: "100"},
		{Name: "builder", Role: RoleClient, Root: true},
		{Name: "operator", Role: RoleAdmin},
	} {
		path, err := Issue(dir, who, time.Hour)
		if err != nil {
			t.Fatal(err)
		}
		if credentials, err := LoadFile(path); err != nil || credentials.Identity() != who {
			t.Errorf("%v was loaded as %v, %v", who, credentials, err)
		}
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s: %v, %v", path, info, err)
		}
	}
	if standard, err := LoadFile(dir + "/client.pem"); err != nil || !standard.Identity().Confined() {
		t.Errorf("the first client may act as root, or: %v", err)
	}
	for name, want := range map[string]string{"alice": "already", "a": "already", "admin": "already", "../x": "can't be"} {
		if _, err := Issue(dir, Identity{Name: name, Role: RoleClient}, time.Hour); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("issuing %s: %v", name, err)
		}
	}
	if _, err := LoadFile(dir + "/nodes/a.pem"); err == nil {
		t.Error("a node's credentials served as a client's")
	}
}

func TestRenewalIsTakenUpButOtherRightsAreNot(t *testing.T) {
	dir := initDir(t, "a")
	running, secret, _ := LoadNode(dir, "a")
	first := running.Certificate()
	path, err := Renew(dir, "a", time.Hour)
	if err != nil {
		t.Fatal(err)
	}
	shown, _ := running.current()
	renewed := describe(shown.Leaf)
	if _, kept, _ := LoadNode(dir, "a"); renewed.Serial == first.Serial || renewed.Identity != first.Identity || kept != secret {
		t.Errorf("%v was renewed as %v", first, renewed)
	}
	if err := os.Rename(dir+"/admin.pem", path); err != nil {
		t.Fatal(err)
	}
	if shown, _ = running.current(); serialOf(shown.Leaf) != renewed.Serial {
		t.Errorf("it went on as %v", describe(shown.Leaf))
	}
	if issued, err := Issued(dir); err != nil || len(issued) != 4 {
		t.Errorf("the ledger has %v, %v", issued, err)
	}
}
