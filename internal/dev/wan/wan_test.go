package wan

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"
)

// These tests assert only that things are not too fast, which no slow machine can break.

const patience = 30 * time.Second

func listen(t *testing.T) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func newNetwork(t *testing.T, o Options) *Network {
	n := New([]string{"a", "b", "c"}, o)
	t.Cleanup(n.Close)
	return n
}

func dial(t *testing.T, n *Network, from, to string) (near net.Conn, server net.Listener) {
	t.Helper()
	entrance, server := listen(t), listen(t)
	n.Carry(entrance, from, to, server.Addr().String())
	near, err := net.Dial("tcp", entrance.Addr().String())
	return limited(t, near, err), server
}

func join(t *testing.T, n *Network, from, to string) (near, far net.Conn) {
	t.Helper()
	near, server := dial(t, n, from, to)
	far, err := server.Accept()
	return near, limited(t, far, err)
}

func limited(t *testing.T, conn net.Conn, err error) net.Conn {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(patience))
	return conn
}

// send returns a function that waits until the bytes have arrived.
func send(t *testing.T, from, to net.Conn, size int) (wait func()) {
	data := make([]byte, size)
	_, _ = rand.Read(data)
	written := make(chan error, 1)
	go func() {
		_, err := from.Write(data)
		written <- err
	}()
	return func() {
		t.Helper()
		got := make([]byte, size)
		if _, err := io.ReadFull(to, got); err != nil || <-written != nil || !bytes.Equal(got, data) {
			t.Fatalf("the bytes did not arrive as sent: %v", err)
		}
	}
}

func TestBytesArriveWholeLateAndCounted(t *testing.T) {
	const roundTrip, size = 60 * time.Millisecond, 2 * windowBytes
	n := newNetwork(t, Options{RoundTrip: func(_, _ string) time.Duration { return roundTrip }})
	near, far := join(t, n, "a", "b")
	start := time.Now()
	send(t, near, far, 1)()
	send(t, far, near, 1)()
	if took := time.Since(start); took < roundTrip {
		t.Errorf("a round trip took %v", took)
	}
	send(t, near, far, size)()
	if got := n.Traffic(); got["a"] != (Traffic{size + 1, 1}) || got["b"] != (Traffic{1, size + 1}) || got["c"] != (Traffic{}) {
		t.Errorf("counted %v", got)
	}
}

func TestBytesSentJustBeforeACloseArrive(t *testing.T) {
	n := newNetwork(t, Options{RoundTrip: func(_, _ string) time.Duration { return 20 * time.Millisecond }})
	near, server := dial(t, n, "a", "b")
	_, _ = near.Write([]byte("last words"))
	_ = near.Close()
	far, err := server.Accept()
	if got, err := io.ReadAll(limited(t, far, err)); err != nil || string(got) != "last words" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestConnectionsShareARegionsLink(t *testing.T) {
	const bandwidth, size = Bandwidth(8e6), 100_000
	n := newNetwork(t, Options{Bandwidth: bandwidth})
	toB, b := join(t, n, "a", "b")
	toC, c := join(t, n, "a", "c")
	for direction, ends := range map[string][4]net.Conn{"out": {toB, b, toC, c}, "in": {b, toB, c, toC}} {
		start := time.Now()
		first, second := send(t, ends[0], ends[1], size), send(t, ends[2], ends[3], size)
		first()
		second()
		if took := time.Since(start); took < 200*time.Millisecond {
			t.Errorf("200 ms of data went %s in %v", direction, took)
		}
	}
}

func TestACutIsSilentAndLosesNothing(t *testing.T) {
	n := newNetwork(t, Options{})
	near, far := join(t, n, "a", "b")
	elsewhere, c := join(t, n, "c", "a")
	n.Cut("b")
	arrive := send(t, far, near, 1000)
	late, server := dial(t, n, "b", "c")
	send(t, elsewhere, c, 1000)()
	for _, conn := range []net.Conn{near, late} {
		_ = conn.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatalf("a read during the cut: %v", err)
		}
		_ = conn.SetReadDeadline(time.Now().Add(patience))
	}
	n.Heal("b")
	arrive()
	accepted, err := server.Accept()
	send(t, late, limited(t, accepted, err), 1000)()
	_ = far.Close()
	if _, err := near.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("a read after the close: %v", err)
	}
}

func TestACutPushesBack(t *testing.T) {
	n := newNetwork(t, Options{})
	near, _ := join(t, n, "a", "b")
	n.Cut("a")
	_ = near.SetWriteDeadline(time.Now().Add(300 * time.Millisecond))
	if taken, err := near.Write(make([]byte, 8*windowBytes)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a cut link took %d bytes: %v", taken, err)
	}
}

func TestRoundTrips(t *testing.T) {
	for _, a := range Regions {
		for _, b := range Regions {
			if got := RoundTrip(a, b); got != RoundTrip(b, a) || (got == 0) != (a == b) {
				t.Errorf("%s to %s: %v", a, b, got)
			}
		}
	}
	if got := RoundTrip("us-west", "eu-west"); got != 130*time.Millisecond {
		t.Errorf("us-west to eu-west: %v", got)
	}
}

func TestParseBandwidth(t *testing.T) {
	for text, want := range map[string]Bandwidth{
		"6Mbit": 6e6, "6 mbit/s": 6e6, "1.5Gbps": 1.5e9, "500kbit": 5e5,
		"6": 0, "6MB": 0, "6MBps": 0, "0Mbit": 0, "-1Mbit": 0, "99999999999Gbit": 0,
	} {
		if got, err := ParseBandwidth(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("%q: got %d, %v", text, got, err)
		}
	}
}
