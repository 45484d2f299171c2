package freeport

import (
	"errors"
	"net"
	"syscall"
	"testing"
)

func TestAReservedPortIsClosedUntilItsServerListens(t *testing.T) {
	var ports, others Reservations
	defer ports.Close()
	defer others.Close()
	address, err := ports.Any()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := net.Dial("tcp", address); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("dialling a reserved port: %v", err)
	}
	server, err := net.Listen("tcp", address)
	if err != nil {
		t.Fatal(err)
	}
	if others.Keep(address) {
		t.Error("a port in use was reserved")
	}
	if _ = server.Close(); !others.Keep(address) {
		t.Error("a free port was not reserved")
	}
}
