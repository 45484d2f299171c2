package wan

import (
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
)

func TestTheProxyTunnelsAndDoesNothingElse(t *testing.T) {
	var listeners [2]net.Listener
	for i := range listeners {
		var err error
		if listeners[i], err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
			t.Fatal(err)
		}
	}
	entrance, server := listeners[0], listeners[1]
	defer server.Close()
	go func() {
		if conn, err := server.Accept(); err == nil {
			_, _ = io.WriteString(conn, "hello")
			_ = conn.Close()
		}
	}()
	network := New(nil, Options{})
	defer network.Close()
	network.Proxy(entrance)
	for request, want := range map[string]string{"CONNECT " + server.Addr().String(): "200 OK\r\n\r\nhello", "GET /": "403"} {
		conn, err := net.Dial("tcp", entrance.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n\r\n", request, server.Addr())
		if answer, _ := io.ReadAll(conn); !strings.Contains(string(answer), want) {
			t.Errorf("%s got %q", request, answer)
		}
		_ = conn.Close()
	}
}
