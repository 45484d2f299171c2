package pki

import (
	"bytes"
	"crypto/tls"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func initDir(t *testing.T, nodes ...string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "credentials")
	if made, err := Init(dir, "sample", nodes); err != nil || len(made) != 3+len(nodes) {
		t.Fatalf("made %v, %v", made, err)
	}
	return dir
}

func TestInitIssuesOnlyWhatIsMissing(t *testing.T) {
	dir := initDir(t, "a")
	before, _ := os.ReadFile(dir + "/nodes/a.pem")
	made, err := Init(dir, "sample", []string{"a", "b"})
	if err != nil || !slices.Equal(made, []string{dir + "/nodes/b.pem"}) {
		t.Fatalf("made %v, %v", made, err)
	}
	if after, _ := os.ReadFile(dir + "/nodes/a.pem"); !bytes.Equal(before, after) {
		t.Error("a key was replaced")
	}
	_, first, errFirst := LoadNode(dir, "a")
	_, second, errSecond := LoadNode(dir, "b")
	if errFirst != nil || errSecond != nil || first != second || first == (Secret{}) {
		t.Errorf("the nodes do not share a secret: %v, %v", errFirst, errSecond)
	}
	for name, holdsSecret := range map[string]bool{"authority": true, "nodes/b": true, "admin": false, "client": false} {
		path := filepath.Join(dir, name+".pem")
		if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
			t.Errorf("%s: %v, %v", name, info, err)
		}
		if text, _ := os.ReadFile(path); bytes.Contains(text, []byte(pemSecret)) != holdsSecret {
			t.Errorf("%s holds the secret: %v", name, !holdsSecret)
		}
	}
}

func TestLoadedCredentialsShakeHands(t *testing.T) {
	dir := initDir(t, "a")
	node, _, err := LoadNode(dir, "a")
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []Identity{admin, client} {
		caller, err := LoadClient(dir)
		if err != nil {
			t.Fatal(err)
		}
		near, far := net.Pipe()
		server, dialled := tls.Server(far, node.ServerTLS()), make(chan error)
		go func() { dialled <- tls.Client(near, caller.ClientTLS("a")).Handshake() }()
		if accepted, dialled := server.Handshake(), <-dialled; accepted != nil || dialled != nil {
			t.Fatal(accepted, dialled)
		}
		if got := IdentityOf(server.ConnectionState().PeerCertificates[0]); got != want {
			t.Errorf("the caller is %v, want %v", got, want)
		}
		if err := os.Remove(pathOf(dir, want)); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := LoadClient(dir); err == nil || !strings.Contains(err.Error(), "globalfs init") {
		t.Errorf("without credentials: %v", err)
	}
}

func TestInitRefusesAMixedDirectory(t *testing.T) {
	for want, spoil := range map[string]func(dir string) error{
		"put that file back": func(dir string) error { return os.Remove(dir + "/authority.pem") },
		"another CA":         func(dir string) error { return os.Rename(initDir(t)+"/admin.pem", dir+"/admin.pem") },
		"the right file":     func(dir string) error { return os.Rename(dir+"/nodes/a.pem", dir+"/nodes/b.pem") },
		"damaged":            func(dir string) error { return os.Truncate(dir+"/nodes/a.pem", 200) },
	} {
		dir := initDir(t, "a")
		if err := spoil(dir); err != nil {
			t.Fatal(err)
		}
		if made, err := Init(dir, "sample", []string{"a", "b"}); err == nil || len(made) > 0 || !strings.Contains(err.Error(), want) {
			t.Errorf("made %v, %v; want %q", made, err, want)
		}
	}
}
