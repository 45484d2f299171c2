package testcluster

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"globalfs/internal/dev/freeport"
)

// Where Debian's package zookeeper puts the server, and what that needs.
var zooKeeperJars = []string{"zookeeper", "zookeeper-jute", "metrics-core", "snappy-java", "slf4j-api", "slf4j-simple"}

// It listens at one loopback port: the admin server is off, and nothing turns JMX on.
const zooKeeperSettings = `dataDir=%s
clientPortAddress=%s
clientPort=%s
admin.enableServer=false
4lw.commands.whitelist=dump
tickTime=200
maxSessionTimeout=60000
maxClientCnxns=0
preAllocSize=1024
forceSync=no
`

// ZooKeeper is a real server on loopback, which is killed when the test ends.
type ZooKeeper struct {
	Address string

	t       testing.TB
	running *server
}

// StartZooKeeper returns when the server serves.
func StartZooKeeper(t testing.TB) *ZooKeeper {
	t.Helper()
	var ports freeport.Reservations
	t.Cleanup(ports.Close)
	address, err := ports.Any()
	must(t, err)
	z := &ZooKeeper{Address: address, t: t}
	z.Start()
	return z
}

// Start starts a server that was killed again, without its data.
func (z *ZooKeeper) Start() {
	z.t.Helper()
	var classPath []string
	for _, name := range zooKeeperJars {
		jar := "/usr/share/java/" + name + ".jar"
		if _, err := os.Stat(jar); err != nil {
			z.t.Fatalf("%v; install Debian's package zookeeper", err)
		}
		classPath = append(classPath, jar)
	}
	dir := TempDir(z.t)
	host, port, _ := net.SplitHostPort(z.Address)
	settings := filepath.Join(dir, "zoo.cfg")
	must(z.t, os.WriteFile(settings, fmt.Appendf(nil, zooKeeperSettings, dir, host, port), 0o644))
	running, err := launchServer(exec.Command("java", "-Xmx128m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData",
		"-Djava.net.preferIPv4Stack=true", "-Dzookeeper.jmx.log4j.disable=true", "-cp", strings.Join(classPath, ":"),
		"org.apache.zookeeper.server.ZooKeeperServerMain", settings), dir)
	must(z.t, err)
	z.running = running
	z.t.Cleanup(func() {
		running.kill()
		printLogsIfFailed(z.t, running.log)
	})
	Eventually(z.t, func() error {
		if !running.running() {
			return hopeless{fmt.Errorf("ZooKeeper has ended: %s", tail(running.log))}
		}
		_, err := z.Sessions()
		return err
	})
}

// Kill sends SIGKILL, and waits until the server is gone.
func (z *ZooKeeper) Kill() { z.running.kill() }

// Sessions returns the server's text about the sessions that have not expired. It has their ids in hexadecimal.
func (z *ZooKeeper) Sessions() (string, error) {
	conn, err := net.Dial("tcp", z.Address)
	if err != nil {
		return "", err
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(2 * time.Second))
	_, _ = io.WriteString(conn, "dump") // the read fails too
	text, err := io.ReadAll(conn)
	if err == nil && !strings.Contains(string(text), "Session Sets") {
		err = fmt.Errorf("ZooKeeper says %q", text)
	}
	return string(text), err
}
