package rpc

// Occupy leaves only so many bytes of each budget, as other callers might.
func (s *Server) Occupy(left int64) {
	s.budgets.requests.used.Store(maxServerBytes - left)
	s.budgets.replies.used.Store(maxServerBytes - left)
}

// Refusals returns how many calls have been refused for overload.
func (s *Server) Refusals() int64 { return s.budgets.refusals.Load() }
