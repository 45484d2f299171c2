package wan

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/netip"
	"time"
)

// Proxy takes over a listener and serves HTTP's CONNECT there, to loopback addresses only. It adds no delay.
// Carried to, it lets a region reach servers whose addresses are not known beforehand.
func (n *Network) Proxy(listener net.Listener) {
	server := &http.Server{Handler: http.HandlerFunc(n.tunnel), ReadHeaderTimeout: time.Minute}
	context.AfterFunc(n.life, func() { _ = server.Close() })
	n.workers.Go(func() { _ = server.Serve(listener) })
}

func (n *Network) tunnel(w http.ResponseWriter, r *http.Request) {
	target, err := netip.ParseAddrPort(r.Host)
	if r.Method != http.MethodConnect || err != nil || !target.Addr().IsLoopback() {
		http.Error(w, "only CONNECT to a loopback address is served", http.StatusForbidden)
		return
	}
	server, err := new(net.Dialer).DialContext(n.life, "tcp", target.String())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	defer server.Close()
	caller, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer caller.Close()
	defer context.AfterFunc(n.life, func() { _, _ = caller.Close(), server.Close() })()
	if _, err := io.WriteString(caller, "HTTP/1.1 200 OK\r\n\r\n"); err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, buffered)
		_ = server.Close()
	}()
	_, _ = io.Copy(caller, server)
}
