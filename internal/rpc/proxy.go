package rpc

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
)

const maxProxyAnswer = 16 << 10

// NewPeerVia is NewPeer through the HTTP proxy at an address, or directly if that is empty. TLS runs from end to end.
func NewPeerVia(proxy, address string, settings *tls.Config) *Peer {
	p := NewPeer(address, settings)
	p.proxy = proxy
	return p
}

func (p *Peer) connect(ctx context.Context, address string) (net.Conn, error) {
	dialer := &net.Dialer{KeepAlive: -1}
	if p.proxy == "" {
		return dialer.DialContext(ctx, "tcp", address)
	}
	conn, err := dialer.DialContext(ctx, "tcp", p.proxy)
	if err != nil {
		return nil, err
	}
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	if err = tunnel(conn, address); !keep() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("the proxy %s: %w", p.proxy, err)
	}
	return conn, nil
}

// tunnel may drop its buffer, as a TLS server says nothing until it is spoken to.
func tunnel(conn net.Conn, address string) error {
	if _, err := fmt.Fprintf(conn, "CONNECT %s HTTP/1.1\r\nHost: %[1]s\r\n\r\n", address); err != nil {
		return err
	}
	//nolint:bodyclose // the body is the tunnel
	answer, err := http.ReadResponse(bufio.NewReader(io.LimitReader(conn, maxProxyAnswer)), &http.Request{Method: http.MethodConnect})
	if err == nil && answer.StatusCode != http.StatusOK {
		err = fmt.Errorf("it answered with status %d", answer.StatusCode)
	}
	return err
}
