package core

import "errors"

// Reasons for which a proposal is refused.
var (
	ErrNoLeader   = errors.New("the ring has no leader")
	ErrOverloaded = errors.New("the ring takes no more proposals for now")
)

// failure is the panic that unwinds Raft when it cannot go on, as it has no way to return an error.
type failure struct{ err error }

// catchFailure is deferred. Any other panic is a bug, and goes on.
func catchFailure(err *error) {
	switch cause := recover().(type) {
	case nil:
	case failure:
		*err = cause.err
	default:
		panic(cause)
	}
}
