package rpc_test

import (
	"crypto/tls"
	"encoding/binary"
	"errors"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
)

func TestOnlyTheClustersCertificatesConnect(t *testing.T) {
	f := newFixture(t)
	f.start()
	stranger, none, otherNode := f.settings(pki.RoleNode), f.settings(pki.RoleNode), f.settings(pki.RoleNode)
	stranger.GetClientCertificate = newFixture(t).settings(pki.RoleNode).GetClientCertificate
	none.GetClientCertificate = nil
	otherNode.ServerName = "other." + otherNode.ServerName
	for want, settings := range map[string]*tls.Config{
		"this side's is not from the other's CA":      stranger,
		"the other side's is not from this side's CA": newFixture(t).settings(pki.RoleClient),
		"none was shown": none,
		"valid for server.node.globalfs, not other": otherNode,
	} {
		_, err := echo.Call(t.Context(), f.peer(settings), &message{})
		if !errors.Is(err, rpc.ErrUnreachable) || !errors.Is(err, rpc.ErrUntrusted) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", want, err)
		}
	}
}

func TestOtherProtocolVersionIsNamed(t *testing.T) {
	f := newFixture(t)
	credentials := must(f.authority.Issue(pki.Identity{Name: "server", Role: pki.RoleNode}))
	listener := must(tls.Listen("tcp", "127.0.0.1:0", credentials.ServerTLS()))
	defer listener.Close()
	f.address = listener.Addr().String()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			defer conn.Close()
			_, _ = conn.Write([]byte("GLFS\x00\x00\x00\x63"))
			_, _ = io.Copy(io.Discard, conn)
		}
	}()
	if _, err := echo.Call(t.Context(), f.peer(f.settings(pki.RoleClient)), &message{}); err == nil || !strings.Contains(err.Error(), "protocol 99") {
		t.Errorf("Call: %v", err)
	}
}

func TestOversizedFrames(t *testing.T) {
	f := newFixture(t)
	f.start()
	peer := f.peer(f.settings(pki.RoleClient))
	if _, err := echo.Call(t.Context(), peer, &message{Data: make([]byte, rpc.MaxBody)}); rpc.CodeOf(err) != rpc.CodeInvalid {
		t.Errorf("sending one: %v", err)
	}

	conn := must(tls.Dial("tcp", f.address, f.settings(pki.RoleClient)))
	defer conn.Close()
	greeting := make([]byte, 8)
	must(io.ReadFull(conn, greeting))
	must(conn.Write(append(binary.BigEndian.AppendUint32(greeting, rpc.MaxBody+1), make([]byte, 11)...)))
	_ = conn.SetReadDeadline(time.Now().Add(15 * time.Second)) // before silence alone would end the link
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the server waits for the body")
	}
	must(echo.Call(t.Context(), peer, &message{}))
}
