package rpc_test

import (
	"context"
	"errors"
	"slices"
	"testing"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/rpc"
)

func TestRepliesOvertakeEachOtherOnOneConnection(t *testing.T) {
	f, gates := newFixture(t), make([]chan struct{}, 20)
	for i := range gates {
		gates[i] = make(chan struct{})
	}
	gated := rpc.Method[message, message]{ID: 2, Role: pki.RoleClient}
	gated.Handle(f.Server, func(_ context.Context, m *message) (*message, error) { <-gates[m.Stamp]; return m, nil })
	accepted := f.start()
	peer := f.peer(f.settings(pki.RoleClient))
	var calls []rpc.Pending[message]
	for i := range gates {
		calls = append(calls, must(gated.Start(t.Context(), peer, &message{Stamp: int64(i)})))
	}
	for i, call := range slices.Backward(calls) {
		close(gates[i])
		if reply := must(call.Wait(t.Context())); reply.Stamp != int64(i) {
			t.Errorf("call %d got reply %d", i, reply.Stamp)
		}
	}
	if len(accepted) != 1 {
		t.Errorf("%d connections", len(accepted))
	}
}

func TestOrderedCallsStartInOrder(t *testing.T) {
	const count = 200
	f, lastStarted := newFixture(t), make(chan struct{})
	var started []int64
	ordered := rpc.Method[message, message]{ID: 2, Role: pki.RoleClient, Ordered: true}
	ordered.Handle(f.Server, func(ctx context.Context, m *message) (*message, error) {
		if started = append(started, m.Stamp); m.Stamp == count-1 {
			close(lastStarted)
		} else if m.Stamp%2 == 0 {
			rpc.Proceed(ctx)
			<-lastStarted
		}
		return m, nil
	})
	f.start()
	peer := f.peer(f.settings(pki.RoleClient))
	var calls []rpc.Pending[message]
	for i := range int64(count) {
		calls = append(calls, must(ordered.Start(t.Context(), peer, &message{Stamp: i})))
	}
	for _, call := range calls {
		must(call.Wait(t.Context()))
	}
	<-lastStarted
	if len(started) != count || !slices.IsSorted(started) {
		t.Errorf("calls started as %v", started)
	}
}

// hanging registers a method whose handler sends on the channel once its context has ended.
func hanging(f *fixture) (rpc.Method[message, message], <-chan struct{}) {
	method, ended := rpc.Method[message, message]{ID: 2, Role: pki.RoleClient}, make(chan struct{}, 1)
	method.Handle(f.Server, func(ctx context.Context, _ *message) (*message, error) {
		<-ctx.Done()
		ended <- struct{}{}
		return nil, ctx.Err()
	})
	return method, ended
}

func TestCancelReachesTheHandler(t *testing.T) {
	f := newFixture(t)
	hang, ended := hanging(f)
	f.start()
	peer := f.peer(f.settings(pki.RoleClient))
	ctx, cancel := context.WithCancel(t.Context())
	call := must(hang.Start(ctx, peer, &message{}))
	cancel()
	if _, err := call.Wait(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("Wait: %v", err)
	}
	<-ended
	must(echo.Call(t.Context(), peer, &message{}))
}

func TestLostConnectionFailsItsCallsAndIsDialledAgain(t *testing.T) {
	f := newFixture(t)
	hang, _ := hanging(f)
	accepted := f.start()
	peer := f.peer(f.settings(pki.RoleClient))
	call := must(hang.Start(t.Context(), peer, &message{}))
	_ = (<-accepted).Close()
	if _, err := call.Wait(t.Context()); !errors.Is(err, rpc.ErrConnectionLost) {
		t.Errorf("Wait: %v", err)
	}
	must(echo.Call(t.Context(), peer, &message{}))
}

func TestRolesAndFailureCodes(t *testing.T) {
	f := newFixture(t)
	forAdmins := rpc.Method[message, message]{ID: 2, Role: pki.RoleAdmin}
	forAdmins.Handle(f.Server, func(ctx context.Context, _ *message) (*message, error) {
		return nil, rpc.Errorf(rpc.CodeNoSpace, "%s", rpc.Caller(ctx).Role)
	})
	f.start()
	for role, want := range map[pki.Role]rpc.Code{
		"unknown": rpc.CodeDenied, pki.RoleClient: rpc.CodeDenied, pki.RoleAdmin: rpc.CodeNoSpace, pki.RoleNode: rpc.CodeNoSpace,
	} {
		_, err := forAdmins.Call(t.Context(), f.peer(f.settings(role)), &message{})
		if rpc.CodeOf(err) != want || want == rpc.CodeNoSpace && err.Error() != string(role) {
			t.Errorf("%s: code %d, %v", role, rpc.CodeOf(err), err)
		}
	}
	unknown := rpc.Method[message, message]{ID: 99}
	if _, err := unknown.Call(t.Context(), f.peer(f.settings(pki.RoleNode)), &message{}); rpc.CodeOf(err) != rpc.CodeInvalid {
		t.Errorf("an unknown method: %v", err)
	}
}
