//go:build long

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/testing/testcluster"
)

const registrations = "/services/fs/site"

func lookInto(t *testing.T, server *testcluster.ZooKeeper) *zk.Conn {
	conn, _, err := zk.Connect([]string{server.Address}, time.Minute, zk.WithLogger(log.New(io.Discard, "", 0)))
	must(t, err)
	t.Cleanup(conn.Close)
	return conn
}

// awaitRegistered returns a registration of each node.
func awaitRegistered(t *testing.T, conn *zk.Conn, nodes ...string) (paths []string) {
	t.Helper()
	testcluster.Eventually(t, func() error {
		children, _, err := conn.Children(registrations)
		paths = nil
		for _, node := range nodes {
			i := slices.IndexFunc(children, regexp.MustCompile(`^`+node+`-\d{10}$`).MatchString)
			if i < 0 {
				return fmt.Errorf("%s is not among %q: %w", node, children, err)
			}
			paths = append(paths, registrations+"/"+children[i])
		}
		return nil
	})
	return paths
}

// addJunk returns the number of connections to the address that the junk names.
func addJunk(t *testing.T, conn *zk.Conn, node string) *atomic.Int32 {
	decoy, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = decoy.Close() })
	var calls atomic.Int32
	go func() {
		for conn, err := decoy.Accept(); err == nil; conn, err = decoy.Accept() {
			calls.Add(1)
			_ = conn.Close()
		}
	}()
	body := fmt.Appendf(nil, `{"address":%q,"since":"2999-01-01T00:00:00Z"}`, decoy.Addr())
	var edited pki.Statement
	testcluster.Eventually(t, func() error {
		genuine, _, _ := conn.Get(awaitRegistered(t, conn, node)[0])
		return json.Unmarshal(genuine, &edited)
	})
	edited.Body = body
	authority, err := pki.NewAuthority("site")
	must(t, err)
	stranger, err := authority.Issue(pki.Identity{Name: node, Role: pki.RoleNode})
	must(t, err)
	foreign, err := stranger.Sign(json.RawMessage(body))
	must(t, err)
	encode := func(s pki.Statement) []byte { data, _ := json.Marshal(s); return data }
	for name, data := range map[string][]byte{
		node: nil, "unsigned": body, "edited": encode(edited), "foreign": encode(foreign), "null": []byte("null"),
		"large": bytes.Repeat([]byte("["), 900_000), "binary é": {0xff, 0, 0x1b}, "closed": body,
	} {
		rights := int32(zk.PermAll)
		if name == "closed" {
			rights = zk.PermAdmin
		}
		_, err := conn.Create(registrations+"/"+name, data, 0, zk.WorldACL(rights))
		must(t, err)
	}
	return &calls
}

// expire pauses servers until ZooKeeper has ended their sessions, and waits for their next ones.
func expire(t *testing.T, zookeeper *testcluster.ZooKeeper, servers ...*testcluster.Server) {
	t.Helper()
	latest := func(server *testcluster.Server) string {
		sessions := regexp.MustCompile(`session=(0x\w+)`).FindAllStringSubmatch(server.Log(), -1)
		if len(sessions) == 0 {
			return "that it has not logged yet"
		}
		return sessions[len(sessions)-1][1]
	}
	awaitSessions := func(exist bool) {
		t.Helper()
		testcluster.Eventually(t, func() error {
			sessions, err := zookeeper.Sessions()
			for _, server := range servers {
				if err == nil && strings.Contains(sessions, latest(server)) != exist {
					err = fmt.Errorf("the session %s should exist: %v; there are %s", latest(server), exist, sessions)
				}
			}
			return err
		})
	}
	awaitSessions(true)
	for _, server := range servers {
		server.Signal(syscall.SIGSTOP)
	}
	awaitSessions(false)
	for _, server := range servers {
		server.Signal(syscall.SIGCONT)
	}
	awaitSessions(true)
}

func TestDiscoveryThroughZooKeeper(t *testing.T) {
	zookeeper := testcluster.StartZooKeeper(t)
	nodes := []string{"west-a", "west-b", "west-c"}
	settings := fmt.Sprintf("zookeeper: {servers: [%s], path: /services/fs, session_timeout: 3s}\n", zookeeper.Address)
	s, conn := newSite(t, settings, nodes...), lookInto(t, zookeeper)
	misled := addJunk(t, conn, "west-a")
	awaitRegistered(t, conn, nodes...)
	file, root := s.finding(settings), testcluster.TempDir(t)
	mount := testcluster.StartServer(t, "mount", "--config", file, "--region", "west", root)
	program := connectTo(t, file, "west")
	exchange := func(label string) {
		t.Helper()
		data := content(label, 100_000)
		writeSynced(t, root+"/"+label, data)
		// Until it has reconnected, the program may read an older state.
		testcluster.Eventually(t, func() error {
			if got, err := program.ReadFile(t.Context(), label); err != nil || !bytes.Equal(got, data) {
				return fmt.Errorf("%s: the program reads %d bytes: %w", label, len(got), err)
			}
			return nil
		})
	}
	exchange("at first")

	expire(t, zookeeper, mount, s.nodes["west-c"])
	for _, path := range awaitRegistered(t, conn, nodes...) {
		_ = conn.Delete(path, -1) // it may have expired
	}
	awaitRegistered(t, conn, nodes...)

	// In the end no address is the same, and only the last node's file has them all.
	for _, node := range nodes {
		s.move(node, nodes...)
		testcluster.AwaitHealthy(t, s.file)
	}
	exchange("after the moves")
	testcluster.MustRun(t, "fsck", "--config", file)

	// The connections that the restarts end are made again from memory.
	zookeeper.Kill()
	expectError(t, testcluster.Run(t, "status", "--config", file), 1, "ZooKeeper does not answer", "seeds")
	testcluster.MustRun(t, "fsck", "--config", s.finding(settings+"seeds: "+s.addresses["west-c"]))
	for _, node := range nodes {
		s.nodes[node].Stop()
		s.start(node)
		testcluster.AwaitHealthy(t, s.file)
	}
	exchange("in the outage")

	zookeeper.Start()
	s.move("west-a", nodes...)
	s.move("west-b", nodes...)
	testcluster.AwaitHealthy(t, s.file)
	exchange("after the outage")
	awaitRegistered(t, lookInto(t, zookeeper), nodes...)
	if moved := statusOf(t, file).Regions[0].Nodes[0]; !moved.Up || moved.Address != s.addresses["west-a"] {
		t.Errorf("status says %+v", moved)
	}
	if calls := misled.Load(); calls > 0 {
		t.Errorf("junk drew %d connections", calls)
	}
}
