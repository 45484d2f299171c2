package rpc

import (
	"errors"
	"fmt"
)

// ErrUnreachable means that a call was not sent, so it had no effect.
var ErrUnreachable = errors.New("unreachable")

// ErrConnectionLost means that a call may or may not have run.
var ErrConnectionLost = errors.New("connection lost")

// Code classifies a failure that a server reports.
type Code byte

// The numbers are part of the protocol.
const (
	CodeInternal    Code = 1
	CodeInvalid     Code = 2 // the request is wrong, and no server would take it
	CodeDenied      Code = 3
	CodeUnavailable Code = 4 // another server, or this one later, may take it
	CodeNoSpace     Code = 5
	CodeLacking     Code = 6 // the request needs blocks that are not there
)

// Error is a failure that a server reports.
type Error struct {
	Code    Code
	Message string
}

func (e *Error) Error() string { return e.Message }

// Errorf makes the error that a handler returns to send a code other than CodeInternal.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

// CodeOf returns the code that a server gave, or 0 if err is not a server's answer.
func CodeOf(err error) Code {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Code
	}
	return 0
}

func failureFrame(call uint64, err error) []byte {
	code := max(CodeOf(err), CodeInternal)
	return header{kind: kindFailure, call: call}.withBytes(append([]byte{byte(code)}, err.Error()...))
}

func parseFailure(body []byte) error {
	if len(body) == 0 {
		return Errorf(CodeInternal, "a failure without a cause")
	}
	return &Error{Code: Code(body[0]), Message: string(body[1:])}
}
