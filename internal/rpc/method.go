package rpc

import (
	"context"

	"globalfs/internal/cluster/pki"
	"globalfs/internal/wire"
)

// MethodID is a method's number on the wire. Each service has a hundred, listed as an enum in its IDL:
// nodes from 0, rings from 100, blocks from 200, metadata from 300 and cooperative caching from 400.
type MethodID uint16

// Method is a call from Req to Reply, which are both structs generated from the IDL.
type Method[Req, Reply any] struct {
	ID   MethodID
	Role pki.Role // the least that a caller needs
	// Ordered calls of one connection start in the order they were sent, each once the one before
	// has returned or called Proceed.
	Ordered bool
	// Transient promises that the handler keeps no binary field of a request, so its memory can be used again.
	Transient bool
	// Upload lets the handler use WhenSent.
	Upload bool
}

// Pending is a call whose reply is still to come. Wait must be called, once.
type Pending[Reply any] struct{ call call }

// Call sends a request and waits for its reply, whose binary fields are the caller's to keep.
func (m Method[Req, Reply]) Call(ctx context.Context, peer *Peer, request *Req) (*Reply, error) {
	pending, err := m.Start(ctx, peer, request)
	if err != nil {
		return nil, err
	}
	return pending.Wait(ctx)
}

// Start returns when the request is encoded and queued. If it fails, the request was not sent.
func (m Method[Req, Reply]) Start(ctx context.Context, peer *Peer, request *Req) (Pending[Reply], error) {
	frame, err := encode(message(request))
	if err != nil {
		return Pending[Reply]{}, err
	}
	c, err := peer.start(ctx, m.ID, frame)
	return Pending[Reply]{c}, err
}

// Wait returns the reply. If ctx ends first, so does the handler's context.
func (p Pending[Reply]) Wait(ctx context.Context) (*Reply, error) {
	body, err := p.call.wait(ctx)
	if err != nil {
		return nil, err
	}
	return decode[Reply](body)
}

// Handle registers the function that answers m. Calls run concurrently, and must return when ctx ends.
func (m Method[Req, Reply]) Handle(s *Server, answer func(context.Context, *Req) (*Reply, error)) {
	s.register(m.ID, handler{role: m.Role, ordered: m.Ordered, transient: m.Transient, upload: m.Upload, run: func(ctx context.Context, body []byte) (wire.Message, error) {
		request, err := decode[Req](body)
		if err != nil {
			return nil, err
		}
		reply, err := answer(ctx, request)
		return message(reply), err
	}})
}

// Notice is a one-way message. It may be lost, but those of one connection arrive in order.
type Notice[Msg any] struct {
	ID   MethodID
	Role pki.Role // the least that a sender needs
}

// Send never blocks. It returns false if it knows that the notice was dropped.
func (n Notice[Msg]) Send(peer *Peer, m *Msg) bool {
	frame, err := encode(message(m))
	return err == nil && peer.notify(header{kind: kindNotice, method: n.ID}.seal(frame))
}

// Handle registers the function that receives n. The connection reads nothing more until it returns.
func (n Notice[Msg]) Handle(s *Server, receive func(context.Context, *Msg)) {
	s.register(n.ID, handler{role: n.Role, notice: true, run: func(ctx context.Context, body []byte) (wire.Message, error) {
		m, err := decode[Msg](body)
		if err == nil {
			receive(ctx, m)
		}
		return nil, err
	}})
}

func message[T any](m *T) wire.Message { return any(m).(wire.Message) }

func decode[T any](body []byte) (*T, error) {
	m := new(T)
	if err := wire.Unmarshal(body, message(m)); err != nil {
		return nil, Errorf(CodeInvalid, "%v", err)
	}
	return m, nil
}
