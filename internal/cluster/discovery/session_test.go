package discovery

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

func TestAServerThatIsNotZooKeeper(t *testing.T) {
	authority, err := pki.NewAuthority("test")
	if err != nil {
		t.Fatal(err)
	}
	credentials, err := authority.Issue(pki.Identity{Name: "client", Role: pki.RoleClient})
	if err != nil {
		t.Fatal(err)
	}
	for greeting, want := range map[string]string{"HTTP/1.1 400 Bad Request\r\n": "is not ZooKeeper", "": "deadline exceeded"} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			if err != nil {
				t.Fatal(err)
			}
			defer listener.Close()
			go func() {
				for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
					_, _ = io.WriteString(conn, greeting)
					_, _ = io.Copy(io.Discard, conn)
					_ = conn.Close()
				}
			}()
			settings := &config.ZooKeeper{Servers: []string{listener.Addr().String()}, Path: "/test", SessionTimeout: time.Minute}
			finder := Start(Options{File: &config.Cluster{Name: "test", ZooKeeper: settings}, Credentials: credentials})
			defer finder.Close()
			if _, err := finder.Find(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v", err)
			}
		})
	}
}
