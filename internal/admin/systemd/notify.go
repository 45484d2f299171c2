// Package systemd tells systemd what the units in configs/systemd can't: when a mount serves,
// and which disks a node needs.
package systemd

import (
	"errors"
	"fmt"
	"net"
	"os"
)

// NotifyReady ends the start of a service of Type=notify. Outside of one it does nothing.
func NotifyReady() error {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return nil
	}
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		_, err = conn.Write([]byte("READY=1"))
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		return fmt.Errorf("cannot tell systemd that it is ready: %w", err)
	}
	return nil
}
