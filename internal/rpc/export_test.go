package rpc

// Occupy leaves only so many bytes of each budget, as other callers might.
func (s *Server) Occupy(left int64) {
	s.shares.all.requests.used.Store(maxServerBytes - left)
	s.shares.all.replies.used.Store(maxServerBytes - left)
}

// Refusals returns how many calls have been refused for overload.
func (s *Server) Refusals() int64 { return s.refusals.Load() }

// The limits.
const (
	MaxHandshakes    = maxHandshakes
	MaxCallsInFlight = maxCallsInFlight
)

// LimitCertificates lowers what one client's certificate may take. Call it before Serve.
func (s *Server) LimitCertificates(connections, calls int64) {
	s.shares.each.connections, s.shares.each.calls = connections, calls
}
