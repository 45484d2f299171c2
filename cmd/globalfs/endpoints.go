package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	_ "net/http/pprof" // served only at the address that --pprof gives
	"strings"
	"time"
)

// serveHTTP serves without authentication, so an address that names no host is a loopback one.
// With no address it does nothing.
func serveHTTP(flag, address, what, path string, handler http.Handler, log *slog.Logger) (stop func(), err error) {
	if address == "" {
		return func() {}, nil
	}
	if !strings.Contains(address, ":") {
		address = ":" + address
	}
	host, port, err := net.SplitHostPort(address)
	var listener net.Listener
	if err == nil {
		listener, err = net.Listen("tcp", net.JoinHostPort(cmp.Or(host, "127.0.0.1"), port))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot serve %s: %w; give --%s a free address, such as 127.0.0.1:6060", what, err, flag)
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	go func() { _ = server.Serve(listener) }()
	log.Info("serves "+what, "url", fmt.Sprint("http://", listener.Addr(), path))
	return func() { _ = server.Close() }, nil
}
