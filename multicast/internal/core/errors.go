package core

import "errors"

// Reasons for which a proposal is refused.
var (
	ErrNoLeader   = errors.New("the ring has no leader")
	ErrOverloaded = errors.New("the ring takes no more proposals for now")
)
