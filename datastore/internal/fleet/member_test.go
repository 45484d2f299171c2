package fleet

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"globalfs/internal/cluster/config"
	"globalfs/internal/cluster/pki"
)

// mute returns a member whose port takes connections and says nothing, as a paused process does.
func mute(t *testing.T, l limits) *Member {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	authority, err := pki.NewAuthority("test")
	if err != nil {
		t.Fatal(err)
	}
	credentials, err := authority.Issue(pki.Identity{Name: "client", Role: pki.RoleClient})
	if err != nil {
		t.Fatal(err)
	}
	node := config.Node{ID: 1, Name: "mute", Address: listener.Addr().String(), Blocks: true}
	f := New(&config.Cluster{Copies: 1, Regions: []config.Region{{ID: 1, Nodes: []config.Node{node}}}}, 1, credentials)
	t.Cleanup(func() { _ = listener.Close(); f.Close() })
	f.View().Own.Members[0].limits = l
	return f.View().Own.Members[0]
}

func TestSilenceEndsACallAndIsRemembered(t *testing.T) {
	m := mute(t, limits{patience: time.Millisecond, suspect: time.Millisecond, silent: 50 * time.Millisecond, stalled: time.Hour, call: time.Hour})
	if _, err := m.Space(t.Context(), func() {}); !errors.Is(err, errSilent) {
		t.Errorf("the first call: %v", err)
	}
	late := false
	err := m.call(t.Context(), t.Context(), m.puts, 1, func() { late = true }, func(context.Context) error {
		t.Error("data went to a suspect node")
		return nil
	})
	if !late || !errors.Is(err, errSilent) {
		t.Errorf("the second call: late %v, error %v", late, err)
	}
}

func TestCopiesThatNobodyWaitsForStayWithinTheWindow(t *testing.T) {
	m := mute(t, limits{time.Hour, time.Hour, time.Hour, time.Hour, time.Hour})
	needed, acknowledge := context.WithCancel(t.Context())
	acknowledge()
	inFlight := 0
	var send func(context.Context) error
	send = func(ctx context.Context) error { // each starts the next while it is itself in flight
		if inFlight++; inFlight > 4 {
			return nil
		}
		return m.call(ctx, needed, m.puts, putWindow/4, func() {}, send)
	}
	err := m.call(t.Context(), needed, m.puts, putWindow/4, func() {}, send)
	if inFlight != 4 || !errors.Is(err, errBacklog) {
		t.Errorf("%d quarters of the window were in flight; error %v", inFlight, err)
	}
}
