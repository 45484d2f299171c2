package rpc_test

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
)

func (f *fixture) settingsOf(name string) *tls.Config {
	return must(f.authority.Issue(pki.Identity{Name: name, Role: pki.RoleClient})).ClientTLS("server")
}

func TestSilentStrangersKeepNobodyOut(t *testing.T) {
	f := newFixture(t)
	f.start()
	var silent []net.Conn
	for range rpc.MaxHandshakes + 1 {
		silent = append(silent, must(net.Dial("tcp", f.address)))
		defer silent[len(silent)-1].Close()
	}
	if _, err := silent[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest handshake: %v", err)
	}
	must(echo.Call(t.Context(), f.peer(f.settings(pki.RoleClient)), &message{}))
}

func TestOneCertificateHasOnlyItsShareOfConnections(t *testing.T) {
	f := newFixture(t)
	f.LimitCertificates(2, 100)
	f.start()
	greedy := f.settingsOf("greedy")
	first := f.peer(greedy)
	must(echo.Call(t.Context(), first, &message{}))
	must(echo.Call(t.Context(), f.peer(greedy), &message{}))
	if _, err := echo.Call(t.Context(), f.peer(greedy), &message{}); err == nil || !strings.Contains(err.Error(), "too many connections") {
		t.Errorf("a connection past the limit: %v", err)
	}
	must(echo.Call(t.Context(), f.peer(f.settingsOf("other")), &message{}))
	first.Close()
	for peer, deadline := f.peer(greedy), time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if _, err := echo.Call(t.Context(), peer, &message{}); err == nil {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("a closed connection still counts: %v", err)
		}
	}
}

func TestCallsInFlightAreLimited(t *testing.T) {
	f := newFixture(t)
	hang := rpc.Method[message, message]{ID: 2, Role: pki.RoleClient}
	hang.Handle(f.Server, hangUntilCancelled)
	f.LimitCertificates(10, rpc.MaxCallsInFlight+1)
	f.start()
	greedy := f.settingsOf("greedy")
	for _, limit := range []struct {
		calls int
		want  string
	}{{rpc.MaxCallsInFlight, "on this connection"}, {1, "under this certificate"}} {
		peer := f.peer(greedy)
		for range limit.calls {
			must(hang.Start(t.Context(), peer, &message{}))
		}
		if _, err := echo.Call(t.Context(), peer, &message{}); rpc.CodeOf(err) != rpc.CodeUnavailable || !strings.Contains(err.Error(), limit.want) {
			t.Errorf("a call past the limit %s: %v", limit.want, err)
		}
	}
	must(echo.Call(t.Context(), f.peer(f.settingsOf("other")), &message{}))
}

func TestRequestsThatNeverArriveTakeOnlyTheirSendersShare(t *testing.T) {
	t.Parallel()
	f := newFixture(t)
	f.start()
	greedy := f.settingsOf("greedy")
	for range 20 { // more than the whole server has room for
		conn := must(tls.Dial("tcp", f.address, greedy))
		defer conn.Close()
		greeting := make([]byte, 8)
		must(io.ReadFull(conn, greeting))
		const kindCall = 1
		header := binary.BigEndian.AppendUint16(append(binary.BigEndian.AppendUint32(greeting, rpc.MaxBody), kindCall), uint16(echo.ID))
		must(conn.Write(binary.BigEndian.AppendUint64(header, 1)))
	}
	for deadline := time.Now().Add(time.Minute); f.Refusals() < 12; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("only %d were refused", f.Refusals())
		}
	}
	must(echo.Call(t.Context(), f.peer(f.settingsOf("other")), &message{Data: make([]byte, mebibyte)}))
}

func TestRevocationEndsAnOpenConnection(t *testing.T) {
	f := newFixture(t)
	f.start()
	credentials := must(f.authority.Issue(pki.Identity{Name: "alice", Role: pki.RoleClient}))
	peer := f.peer(credentials.ClientTLS("server"))
	must(echo.Call(t.Context(), peer, &message{}))
	f.server.Distrust(credentials.Certificate().Serial)
	if _, err := echo.Call(t.Context(), peer, &message{}); !errors.Is(err, rpc.ErrConnectionLost) {
		t.Errorf("on the open connection: %v", err)
	}
	if _, err := echo.Call(t.Context(), f.peer(credentials.ClientTLS("server")), &message{}); err == nil || !strings.Contains(err.Error(), "revoked") {
		t.Errorf("on a new one: %v", err)
	}

	wary := must(f.authority.Issue(pki.Identity{Name: "bob", Role: pki.RoleClient}))
	must(echo.Call(t.Context(), f.peer(wary.ClientTLS("server")), &message{}))
	wary.Distrust(f.server.Certificate().Serial)
	if _, err := echo.Call(t.Context(), f.peer(wary.ClientTLS("server")), &message{}); err == nil || !strings.Contains(err.Error(), `"server" has been revoked`) {
		t.Errorf("to a revoked node: %v", err)
	}
}

func TestExpiredCertificateIsNamed(t *testing.T) {
	f := newFixture(t)
	f.start()
	expired := must(f.authority.IssueFor(pki.Identity{Name: "alice", Role: pki.RoleClient}, -time.Hour))
	if _, err := echo.Call(t.Context(), f.peer(expired.ClientTLS("server")), &message{}); err == nil || !strings.Contains(err.Error(), "expired") {
		t.Errorf("Call: %v", err)
	}
}
