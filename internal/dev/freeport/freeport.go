// Package freeport reserves loopback ports for servers that start later, or stop and start again.
//
// A reservation is a socket that is bound but does not listen. The kernel then gives the port to nobody
// who asks for any free one and refuses connections to it, yet a Go server may still listen on it.
package freeport

import (
	"errors"
	"fmt"
	"net/netip"

	"golang.org/x/sys/unix"
)

var loopback = [4]byte{127, 0, 0, 1}

// Reservations hold their ports until Close. The zero value holds none.
type Reservations struct{ sockets []int }

// Any reserves a free port and returns its address.
func (r *Reservations) Any() (string, error) {
	address, err := r.bind(0)
	if err != nil {
		return "", fmt.Errorf("cannot find a free loopback port: %w; close some programs, or raise \"ulimit -n\"", err)
	}
	return address, nil
}

// Keep reserves the given address, if it is on 127.0.0.1 and free.
func (r *Reservations) Keep(address string) bool {
	wanted, err := netip.ParseAddrPort(address)
	if err != nil || wanted.Addr() != netip.AddrFrom4(loopback) {
		return false
	}
	_, err = r.bind(int(wanted.Port()))
	return err == nil
}

func (r *Reservations) bind(port int) (string, error) {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	err = errors.Join(
		unix.SetsockoptInt(socket, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.Bind(socket, &unix.SockaddrInet4{Addr: loopback, Port: port}),
	)
	var bound unix.Sockaddr
	if err == nil {
		bound, err = unix.Getsockname(socket)
	}
	if err != nil {
		_ = unix.Close(socket)
		return "", err
	}
	r.sockets = append(r.sockets, socket)
	return fmt.Sprint("127.0.0.1:", bound.(*unix.SockaddrInet4).Port), nil
}

// Close gives the ports back.
func (r *Reservations) Close() {
	for _, socket := range r.sockets {
		_ = unix.Close(socket)
	}
	r.sockets = nil
}
